"""An evaluation from its settings to its folder."""

import math
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from abprl._support import checks
from abprl.config.build import Settings, build_env
from abprl.config.conversion import at_env_interval
from abprl.config.limits import check_size
from abprl.config.parts import refuse_unknown
from abprl.drawing._shades import Shades
from abprl.env import Env
from abprl.errors import BadValue, keys_under
from abprl.evaluation.chosen_policies import choose_policies, warn_of_changes
from abprl.evaluation.movie import Movie
from abprl.evaluation.observables import (
    MeanSquareDisplacement,
    RadialProfile,
    Scalars,
    series_names,
)
from abprl.evaluation.overview import collect_curves, write_curves
from abprl.evaluation.rollout import (
    Recorder,
    decision_time,
    decisions_in,
    needs_its_interval,
    restart_clock,
    roll_out,
)
from abprl.evaluation.times import with_times
from abprl.evaluation.trajectory import Trajectory, gsd_schema
from abprl.policies import Policy
from abprl.runs.folder import RunFolder
from abprl.runs.lab_results import lab_figures, lab_keys, lab_lines
from abprl.runs.progress import Progress, Stopwatch
from abprl.runs.results import PARTICLES_PER_TEST_BATCH
from abprl.runs.training_run import set_torch_threads
from abprl.scoring import score_policies
from abprl.statistics import Estimate
from abprl.training import label, require_free_names

LONGEST_DEFAULT_INTERVAL = 100
MOST_BINS = 100_000
# What a summary holds beside the measures.
SUMMARY_KEYS = ("replicas", "interval", "warmup", "duration", "density", "seconds")


@dataclass(frozen=True)
class Plan:
    """The settings under `evaluate`, which conf/evaluate.yaml explains."""

    warmup: float
    duration: float
    interval: int | None
    samples: int
    bin_width: float
    trajectory: bool
    frames: int
    movie: bool
    movie_frames: int
    movie_pixels: int
    colour: str | None = None
    colour_span: list[float] | None = None

    def __post_init__(self) -> None:
        checks.store(
            self,
            warmup=checks.non_negative("warmup", self.warmup),
            duration=checks.positive("duration", self.duration),
            interval=None if self.interval is None else checks.count("interval", self.interval),
            samples=checks.count("samples", self.samples),
            bin_width=checks.positive("bin_width", self.bin_width),
            trajectory=checks.flag("trajectory", self.trajectory),
            frames=checks.count("frames", self.frames),
            movie=checks.flag("movie", self.movie),
            movie_frames=checks.count("movie_frames", self.movie_frames),
            movie_pixels=checks.count("movie_pixels", self.movie_pixels, minimum=100),
        )
        if self.movie_pixels > 4000:
            raise BadValue("movie_pixels", self.movie_pixels, "at most 4000")
        if self.colour is not None and not self.movie:
            raise BadValue("colour", self.colour, "left out unless evaluate.movie=true")
        if self.colour is None and self.colour_span is not None:
            raise BadValue(
                "colour_span", self.colour_span, "left out unless evaluate.colour is set"
            )


def default_interval(config: Settings, env: Env, policies: Mapping[str, Policy]) -> int:
    """Short, as in the paper, unless the interval is part of what a policy or a figure means."""
    if needs_its_interval(env, policies):
        return env.interval
    return min(env.interval, LONGEST_DEFAULT_INTERVAL)


def run_evaluation(config: Settings, path: Path | str, **recorded: Any) -> dict[str, Any]:
    """Evaluate a policy, write all files, and return the summary.

    Args:
        config: The settings, as `load_evaluation` gives them.
        path: The folder for the results. One that holds a run is refused.
        **recorded: Further entries for run.json.
    """
    watch = Stopwatch()
    refuse_unknown("evaluate", config["evaluate"], [field.name for field in fields(Plan)])
    config = with_times(config)
    with keys_under("evaluate"):
        plan = Plan(**config["evaluate"])
    episodes = checks.count("train.test_episodes", config["train"]["test_episodes"], minimum=2)
    decisions = checks.count("train.decisions", at_env_interval(config)["train"]["decisions"])
    if plan.trajectory:
        gsd_schema()
    set_torch_threads(config)
    check_size(config)
    env = build_env(config)
    if max(env.world.space.edges) / plan.bin_width > MOST_BINS:
        raise BadValue(
            "evaluate.bin_width",
            plan.bin_width,
            f"{max(env.world.space.edges) / MOST_BINS:g} or more",
        )
    _require_free_names(env)
    if plan.colour is not None:
        with keys_under("evaluate"):
            Shades(env.world, plan.colour, plan.colour_span)
    policies = choose_policies(config, env)
    env.reset("evaluate")
    interval = plan.interval or default_interval(config, env, policies)
    if interval != env.interval and needs_its_interval(env, policies):
        lasted = {"interval": decision_time(env)}
        warn_of_changes("a policy or a figure", lasted, {"interval": interval * env.world.dt})
    env.interval = interval

    with RunFolder(path).claim(config, command="evaluate", **recorded) as folder:
        config = folder.with_own_inputs(config)
        summary = _describe(env, policies) | _long_run(env, policies, plan, folder.path)
        batch = min(episodes, max(1, PARTICLES_PER_TEST_BATCH // env.world.particles))
        fresh = build_env(at_env_interval(config), batch)
        scores = score_policies(fresh, policies, episodes, decisions)
        for name, (mean, stderr) in scores.items():
            summary |= {f"greedy_{name}": mean, f"greedy_{name}_stderr": stderr}
        summary |= lab_figures(config, env, summary)
        summary["seconds"] = round(watch.seconds(), 2)
        folder.write_summary(summary)
    return summary


def _require_free_names(env: Env) -> None:
    of_kinds = ("reward", "mean_reward", "policy", "states")
    names = [label(env, kind, name) for kind in env.agents for name in of_kinds]
    repeated = _prefixed([*names, *env.measures])
    require_free_names(env, [*SUMMARY_KEYS, *series_names(env), *names, *repeated])


def _prefixed(names: Iterable[str]) -> set[str]:
    """The keys under which a summary repeats figures, taken at other moments."""
    return {f"{prefix}_{name}" for name in names for prefix in ("end", "greedy")}


def _describe(env: Env, policies: Mapping[str, Policy]) -> dict[str, Any]:
    summary: dict[str, Any] = {"replicas": env.replicas, "interval": env.interval}
    for kind, policy in policies.items():
        if (chosen := policy.by_state()) is not None:
            agent = env.agents[kind]
            summary[label(env, kind, "policy")] = [agent.actions.names[one] for one in chosen]
            summary[label(env, kind, "states")] = list(agent.encoder.states)
    return summary


def _long_run(env: Env, policies: Mapping[str, Policy], plan: Plan, path: Path) -> dict[str, Any]:
    warmup, decisions = decisions_in(env, plan.warmup), decisions_in(env, plan.duration)
    scalars = Scalars(env, decisions, plan.samples)
    profile = RadialProfile(env, decisions, plan.samples, plan.bin_width)
    displacement = MeanSquareDisplacement(env, decisions, plan.samples)
    recorders: list[Recorder] = [scalars, profile, displacement]
    with ExitStack() as stack:
        progress = stack.enter_context(closing(Progress(warmup + decisions, "decision")))
        env.reset("evaluate")
        roll_out(env, policies, warmup, on_decision=lambda: progress.advance("warming up"))
        restart_clock(env)
        if plan.trajectory:
            trajectory = Trajectory(env, decisions, plan.frames, path / "trajectory.gsd")
            recorders.append(stack.enter_context(closing(trajectory)))
        if plan.movie:
            looks = plan.movie_pixels, plan.colour, plan.colour_span
            movie = Movie(env, decisions, plan.movie_frames, path / "movie.gif", *looks)
            recorders.append(stack.enter_context(closing(movie)))
        roll_out(env, policies, decisions, recorders, lambda: progress.advance("measuring"))
    write_curves(collect_curves(scalars, profile, displacement), profile.about, path)

    summary: dict[str, Any] = {
        "warmup": warmup * decision_time(env),
        "duration": decisions * decision_time(env),
        "density": env.world.kind(env.main).count / env.world.open_area,
    }
    at_end = {f"end_{name}": one.numpy(force=True) for name, one in env.measure().items()}
    for name, samples in (scalars.averages() | at_end).items():
        mean, stderr = Estimate.of(samples)
        summary |= {name: mean, f"{name}_stderr": None if math.isnan(stderr) else stderr}
    return summary


def in_words(summary: Mapping[str, Any]) -> str:
    def line(name: str) -> str:
        mean, stderr = summary[name], summary[f"{name}_stderr"]
        return f"  {name:<{width}}  {f'{mean:.4g}' if stderr is None else Estimate(mean, stderr)}"

    twins = lab_keys(summary)
    names = [name for name in summary if f"{name}_stderr" in summary and name not in twins]
    rewards = [name for name in names if name.rpartition("/")[2] == "reward"]
    repeated = _prefixed([*names, *(f"{name[: -len('reward')]}mean_reward" for name in rewards)])
    names = [name for name in names if name not in repeated]
    width = max(map(len, [*names, "greedy_reward"]))
    boxes = "1 box (no errors)" if summary["replicas"] == 1 else f"{summary['replicas']} boxes"
    at_end = []
    if "greedy_reward" in summary:
        at_end = ["The score of fresh episodes, deciding as often as in training:"]
        at_end.append(line("greedy_reward"))
    return "\n".join(
        [
            f"Results over {summary['duration']:.4g} time units and {boxes}, after a warm-up of"
            f" {summary['warmup']:.4g}, deciding every {summary['interval']} step(s):",
            *map(line, names),
            *at_end,
            *lab_lines(summary, {"": "long run", "greedy_": "end of an episode"}),
        ]
    )
