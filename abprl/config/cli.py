"""What the commands share. Nothing here imports torch, so that --help answers at once."""

import functools
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn, cast

import hydra
from hydra._internal.utils import get_args_parser
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from abprl._support.threads import available_cores
from abprl.config._paths import TYPED_IN
from abprl.config.application import Application, application
from abprl.config.arguments import key_of, tidied
from abprl.config.explain import explained
from abprl.config.launching import FailedJob, StoppedJob, check_jobs, run_sweep, warn_of_unused
from abprl.config.sweeps import folder_name, prepared_sweep, threads_per_job
from abprl.config.user_files import CONFIG_MODULE, use_config_dir
from abprl.errors import AbprlError, SettingError
from abprl.runs.advice import command_line
from abprl.runs.signals import Interrupted, StopSignals, is_time_limit

Job = Callable[[DictConfig], Any]
FAILED, REFUSED = 1, 2


def output_folder() -> Path:
    """The folder that Hydra has chosen for the running job."""
    return Path(HydraConfig.get().runtime.output_dir)


def in_sweep() -> bool:
    return HydraConfig.get().mode == RunMode.MULTIRUN


def typed_overrides() -> list[str]:
    """The running job's own key=value arguments, in Hydra's grammar."""
    return cast(list[str], OmegaConf.to_container(HydraConfig.get().overrides.task))


def chosen_options() -> dict[str, str]:
    """The running job's option in each group, such as {"task": "chemotaxis", ...}."""
    choices = HydraConfig.get().runtime.choices
    return {group: name for group, name in choices.items() if not group.startswith("hydra/")}


@contextmanager
def reporting_errors() -> Iterator[None]:
    """End the command with a line or two, not a traceback, on a user's mistake or a signal."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # A terminal may lack ± or the letters of a path.
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with StopSignals():
            yield
    except (SettingError, HydraException, OmegaConfBaseException) as error:
        _exit(REFUSED, f"error: {explained(error)}")
    except FailedJob as error:
        _exit(FAILED, error.report())
    except AbprlError as error:
        _exit(FAILED, f"error: {error}")
    except MemoryError:
        _exit(FAILED, "error: out of memory. Use fewer particles or replicas.")
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
    except OSError as error:
        if error.errno is None:
            raise
        _exit(FAILED, f"error: {error.strerror}: {error.filename or 'while writing'}")
    except Interrupted as stop:
        _exit(128 + stop.number, str(stop))
    except KeyboardInterrupt:
        _exit(128 + signal.SIGINT, str(Interrupted()))


def run_hydra_command(
    job: Job, config_name: str, adjust: Callable[[list[str]], list[str]] = list
) -> None:
    """Run `job` under Hydra, for `sys.argv`. `adjust` may rewrite the tidied overrides."""
    # Otherwise Hydra prints every error itself and exits.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    # Every launcher sends the resolvers on to its workers.
    OmegaConf.register_new_resolver("job_folder", folder_name, replace=True)
    with reporting_errors():
        arguments = _parsed_arguments()
        if arguments.config_dir is not None:
            use_config_dir(arguments.config_dir, arguments.config_name)
        if arguments.hydra_help or arguments.shell_completion or arguments.experimental_rerun:
            hydra.main(f"pkg://{CONFIG_MODULE}", config_name, version_base="1.3")(job)()
            return
        name = arguments.config_name or config_name
        with application(job, name, arguments.config_dir, arguments.config_path) as app:
            # A YAML file can ask for a sweep too, so commas are first read as in one.
            overrides = adjust([tidied(word, sweeping=True) for word in arguments.overrides])
            outline = app.outline(overrides)
            sweeping = arguments.multirun or (
                outline.hydra.mode == RunMode.MULTIRUN and not arguments.run
            )
            if not sweeping:
                overrides = adjust([tidied(word) for word in arguments.overrides])
            if arguments.help or arguments.cfg or arguments.info:
                _show(app, arguments, list(app.jobs(outline)) if sweeping else [([], overrides)])
                return
            warn_of_unused(outline, arguments.overrides, sweeping)
            job = _leaving_no_empty_folder(
                _with_typed_paths(job), _existing_part(outline, sweeping)
            )
            if sweeping:
                _sweep(app, outline, job, overrides)
            else:
                app.run(name, _alone(job), [*overrides, "hydra.mode=RUN"])


def _parsed_arguments() -> Namespace:
    arguments = get_args_parser().parse_intermixed_args()
    if arguments.resolve and not (arguments.cfg or arguments.help):
        raise SettingError("--resolve only changes what is shown: add --cfg job.")
    for first, second in (("run", "multirun"), ("cfg", "info")):
        if getattr(arguments, first) and getattr(arguments, second):
            raise SettingError(f"Give either --{first} or --{second}.")
    return arguments


def _show(app: Application, arguments: Namespace, jobs: list[tuple[list[str], list[str]]]) -> None:
    """--cfg shows each of the `jobs`; --help and --info show the first."""
    if arguments.help:
        first = Namespace(overrides=jobs[0][1], resolve=arguments.resolve)
        app.app_help(app.config_name, get_args_parser(), first)
    elif arguments.info:
        app.show_info(arguments.info, app.config_name, jobs[0][1])
    else:
        for swept, overrides in jobs:
            if swept:
                print(f"--- # {' '.join(swept)}")
            app.show_cfg(
                app.config_name, overrides, arguments.cfg, arguments.package, arguments.resolve
            )


def _sweep(app: Application, outline: DictConfig, job: Job, overrides: list[str]) -> None:
    check_jobs(app, outline)
    with prepared_sweep(overrides, outline) as prepared:
        outline = app.outline([*prepared, "hydra.mode=MULTIRUN"])
        try:
            run_sweep(app, outline, _in_a_sweep(job, outline.hydra.launcher))
        except Interrupted as stop:
            stop.advice = f"Carry on with: {_same_command(job, outline.hydra.sweep.dir)}"
            raise


def _same_command(job: Job, folder: str) -> str:
    """The running command, with its sweep's folder spelt out."""
    module = getattr(sys.modules.get(job.__module__), "__spec__", None)
    program = ["-m", module.name] if module else [sys.argv[0]]
    typed = [word for word in sys.argv[1:] if key_of(word) != "hydra.sweep.dir"]
    return command_line(["python", *program, *typed, f"hydra.sweep.dir={Path(folder).absolute()}"])


def _exit(status: int, message: str) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)


def _existing_part(outline: DictConfig, sweeping: bool) -> Path:
    settings: Any = OmegaConf.to_container(outline.hydra.sweep if sweeping else outline.hydra.run)
    folder = str(settings["dir"]).partition("${")[0]
    path = Path(os.path.abspath(folder))  # noqa: PTH100 (as Hydra does: links stay)
    return next((part for part in (path, *path.parents) if os.path.exists(part)), path)  # noqa: PTH110


def _with_typed_paths(job: Job) -> Job:
    @functools.wraps(job)
    def anchored_job(config: DictConfig) -> Any:
        own = HydraConfig.get()
        with env_override({TYPED_IN: own.runtime.cwd} if own.job.chdir else {}):
            return job(config)

    return anchored_job


def _leaving_no_empty_folder(job: Job, existing: Path) -> Job:
    """Hydra makes a job's folder before the job can check its settings."""

    @functools.wraps(job)
    def tidy_job(config: DictConfig) -> Any:
        folder = output_folder()
        try:
            return job(config)
        finally:
            with suppress(OSError):
                while existing in folder.parents:
                    folder.rmdir()
                    folder = folder.parent

    return tidy_job


def _alone(job: Job) -> Job:
    @functools.wraps(job)
    def reporting_job(config: DictConfig) -> Any:
        # Leaving from here spares the user a line of Hydra's about the error.
        with reporting_errors():
            return job(config)

    return reporting_job


def _in_a_sweep(job: Job, launcher: Any) -> Job:
    threads = threads_per_job(launcher, available_cores())
    is_scheduled = "submitit" in launcher._target_

    @functools.wraps(job)
    def reporting_job(config: DictConfig) -> Any:
        os.environ["OMP_NUM_THREADS"] = str(threads)
        try:
            return job(config)
        except AbprlError as error:
            reason = explained(error)
            print(f"error in {output_folder().name}: {reason}", file=sys.stderr)
            raise FailedJob(str(output_folder()), reason) from None
        except (Interrupted, RuntimeError) as error:
            if is_scheduled and (isinstance(error, Interrupted) or is_time_limit(error)):
                raise StoppedJob from None
            raise

    return reporting_job
