"""What every figure draws on: the reproduction's settings, its points and its trained policies."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any
from warnings import warn

from abprl._support import checks
from abprl.errors import BadValue
from abprl.reproduction import paper
from abprl.reproduction.claims import shortfall
from abprl.reproduction.points import Result, SteadyState, Training
from abprl.reproduction.store import PointStore

# Turns command-line overrides into the resolved settings of a task.
Composer = Callable[[Sequence[str]], dict[str, Any]]

# Every point has these sections, and may have more.
SIMULATED = ("seed", "env", "sensing", "kinds", "measures", "encoder", "actions", "reward")
# These reach no simulation, so they do not tell one point from another.
NOT_SIMULATED = ("resume", "baseline", "train")
ONE_CORE = {"backend": "auto", "device": "cpu", "threads": 1}


class Options:
    """One section of the settings, checked as it is read."""

    def __init__(self, name: str, values: Any) -> None:
        if not isinstance(values, Mapping):
            raise BadValue(name, values, "a section of settings")
        self._name, self._values = name, values

    def get(self, key: str, check: Callable[[str, Any], Any] = checks.positive) -> Any:
        return check(f"{self._name}.{key}", self._values.get(key))

    def count(self, key: str, minimum: int = 1) -> int:
        return self.get(key, lambda name, value: checks.count(name, value, minimum))

    def series(self, key: str, lowest: float = 0.0) -> list[float]:
        """Two or more distinct values, in rising order."""
        name, values = f"{self._name}.{key}", self._values.get(key)
        if isinstance(values, list):
            series = sorted({checks.positive(name, value) for value in values})
            if len(series) > 1 and series[0] >= lowest:
                return series
        raise BadValue(name, values, f"a list of two or more numbers, none below {lowest:g}")


class Study:
    def __init__(self, settings: Mapping[str, Any], compose: Composer, store: PointStore) -> None:
        self.settings, self.store = settings, store
        self.seed = checks.count("seed", settings["seed"], minimum=0)
        self.refinement = checks.count("refinement", settings["refinement"])
        self.episodes = self.options("training").count("episodes", minimum=10)
        self._compose = compose
        self._trainings: dict[tuple[str, ...], list[Training]] = {}

    def options(self, section: str) -> Options:
        return Options(section, self.settings.get(section))

    def trainings(self, task: str, overrides: Sequence[str] = ()) -> list[Training]:
        """The paper's recipe on `task`, a point for each seed."""
        if (task, *overrides) not in self._trainings:
            self._trainings[task, *overrides] = self._plan_trainings(task, overrides)
        return self._trainings[task, *overrides]

    def _plan_trainings(self, task: str, overrides: Sequence[str]) -> list[Training]:
        options, is_prey = self.options("training"), task != "chemotaxis"
        integrator = options.get(
            "prey_integrator", lambda key, value: checks.choice(key, value, ("long", "euler"))
        )
        config = self._compose(
            [
                f"task={task}",
                f"seed={self.seed}",
                f"env.integrator={integrator if is_prey else 'euler'}",
                *options.get("overrides", override_list),
                *overrides,
            ]
        )
        if config["learner"]["_target_"] != "abprl.learners.Tabular":
            raise BadValue("learner", config["learner"]["_target_"], "tabular: figures show its Q")
        train = {key: config["train"][key] for key in ("decisions", "test_episodes")}
        config = _simulated(config) | {"train": train | {"episodes": self.episodes}}
        seeds = options.count("prey_seeds" if is_prey else "chemotaxis_seeds")
        first = checks.count("seed", config["seed"], minimum=0)
        return [Training(config | {"seed": first + index}) for index in range(seeds)]

    def trained(self, task: str, overrides: Sequence[str] = ()) -> list[Result]:
        return [self.store.result(point) for point in self.trainings(task, overrides)]

    def too_few_episodes(self) -> str:
        """Why claims that rest on training cannot be settled, or ''."""
        return shortfall("training.episodes", self.episodes, paper.EPISODES)

    def best(self, task: str) -> Result:
        """The seed whose policy earns most on fresh episodes, whatever that policy is."""
        return max(self.trained(task), key=lambda result: result["greedy_reward"][0])

    def steady_state(
        self,
        task: str,
        policy: Sequence[str],
        changes: Mapping[str, Any],
        warmup: float,
        duration: float,
        coarse_warmup: bool = False,
    ) -> SteadyState:
        """`task` under `policy`, with `changes` to its groups and keys."""
        overrides = [f"task={task}", *(f"{key}={value}" for key, value in changes.items())]
        config = _simulated(self._compose([*overrides, f"seed={self.seed}"]))
        config |= {"learner": None, "policy": list(map(str, policy))}
        return SteadyState(config, " ".join(overrides), warmup, duration, coarse_warmup)


def override_list(key: str, value: Any) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(one, str) for one in value)):
        raise BadValue(key, value, "a list of quoted overrides, as in ['learner.discount=0.9']")
    for override in value:
        name = override.partition("=")[0].lstrip("+~")
        if name == "train.episodes":
            raise BadValue(key, value, f"without {override}: set training.episodes instead")
        if name in ONE_CORE:
            warn(f"{key} has {override}, but each point runs on one CPU core.", stacklevel=1)
    return value


def _simulated(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in NOT_SIMULATED} | ONE_CORE


def prey_gas(box: float, density: float, particles: int, step: float) -> dict[str, Any]:
    """Changes for about `particles` prey in all, in three or more boxes, at long steps."""
    count = max(1, round(density * paper.open_area(box)))
    return {
        "env.box": box,
        "env.particles": count,
        "env.replicas": max(3, round(particles / count)),
        "env.integrator": "long",
        "env.long_dt": step,
    }


def steps_in(time: float) -> int:
    return max(1, int(time / paper.TIME_STEP))
