"""Particles that follow the policy of an earlier run."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from abprl._support import checks
from abprl._support.warning import warn
from abprl.config.build import PARTS, Settings, build_agent, build_world, deciding_kinds
from abprl.config.keys import as_plain, value_at
from abprl.errors import AbprlError, BadValue, SettingError
from abprl.learners.base import Problem
from abprl.learners.fixed import Fixed
from abprl.part import changed_conditions
from abprl.runs.folder import BEST_POLICY, CONFIG, POLICY, RECORD, RunFolder
from abprl.runs.inputs import INDEX, files_under, is_copy


class Frozen(Fixed):
    """The policy that a kind learned in an earlier run.

    Args:
        problem: Its states and actions must be those of the earlier run.
        run: The folder of a finished run.
        kind: Whose policy to take from it; None for that run's main kind.
        transfer: Whether to accept that something has changed which the policy's encoder or
            actions depend on, such as the time between decisions.
        policy: "final" for the one that it ended with, or "best" for the best that it met.
    """

    input_files = ("run",)

    def __init__(
        self,
        problem: Problem,
        run: str | Path,
        kind: str | None = None,
        transfer: bool = False,
        policy: str = "final",
    ) -> None:
        if not (isinstance(run, str | Path) and Path(run).is_dir()):
            raise BadValue("run", run, "the folder of a finished run")
        transfer = checks.flag("transfer", transfer)
        folder = RunFolder(run)
        stored, policies = folder.config(), folder.policies(policy)
        kinds = deciding_kinds(stored)
        kind = next(iter(kinds)) if kind is None else checks.choice("kind", kind, kinds)
        agent = build_agent(*kinds[kind])
        for role, trained, here in (
            ("encoder", agent.encoder.states, problem.states),
            ("encoder", agent.encoder.features, problem.features),
            ("actions", agent.actions.names, problem.actions),
        ):
            if tuple(trained) != here:
                raise SettingError(
                    f"The policy of {kind!r} in {run} knows {', '.join(trained) or 'other things'},"
                    f" not {', '.join(here) or 'these'}: use the {role} that it was trained with."
                )
        if bool(agent.actions.bounds) != bool(problem.bounds):
            raise SettingError(
                f"Of the actions of {kind!r} in {run} and those here, only one set is continuous:"
                " use the actions that the policy was trained with."
            )
        then = agent.conditions(build_world(stored), stored["env"]["interval"])
        if not transfer and (changes := changed_conditions(then, problem.conditions)):
            message = f"The policy of {kind!r} in {run} means something else here: {changes}."
            # A run that holds a copy has begun already, and must be able to go on.
            if not is_copy(folder.path):
                raise SettingError(f"{message} To use it anyway, give its learner transfer=true.")
            warn(message)
        super().__init__(problem, policies[kind])

    @staticmethod
    def files_needed(folder: Path) -> Iterator[Path]:
        """A run's settings and policies, but not its logs or the opponents that it had itself."""
        inputs = RunFolder(folder).inputs
        wanted = [folder / name for name in (CONFIG, RECORD, POLICY, BEST_POLICY)]
        if index := inputs.index():
            copies = (inputs.path(copy) for at, copy in index.items() if "learner" not in at)
            wanted += [
                folder / path.relative_to(folder.absolute())
                for path in (inputs.folder / INDEX, *copies)
            ]
        return (file for path in wanted for file in files_under(path))


def recover_opponents(folder: RunFolder, config: Settings) -> None:
    """Give a finished run that has no copy of a frozen opponent one, from its own policy.pt."""
    for named in folder.inputs.lacking(config):
        *of_kind, part, _ = named.location
        if named.reader is not Frozen or part != "learner":
            continue
        own = value_at(config, tuple(of_kind))
        policy = folder.policies()[str(of_kind[1]) if of_kind else config["env"]["kind"]]
        name = own["learner"].get("kind")
        with suppress(AbprlError, KeyError):
            original = RunFolder(named.path)
            there = original.policies()[name or original.config()["env"]["kind"]]
            if as_plain(there.arguments()) == as_plain(policy.arguments()):
                folder.inputs.add(named)
                continue
        # The stand-in is this run, with that kind's parts and policy under the name asked for.
        name = name or config["env"]["kind"]
        stand_in = {**config, **{part: own.get(part) for part in PARTS}}
        stand_in |= {"env": config["env"] | {"kind": name}, "sensing": own.get("sensing", {})}
        others = config["kinds"].items()
        stand_in["kinds"] = {f"{kind}'" if kind == name else kind: one for kind, one in others}
        with TemporaryDirectory() as temporary:
            recovered = RunFolder(Path(temporary, "recovered"))
            recovered.begin(stand_in)
            recovered.write_policies({name: policy})
            folder.inputs.add(named, recovered.path)
