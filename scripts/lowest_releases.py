"""Installs the very release that each lower bound in pyproject.toml names, and runs tests there."""

import argparse
import os
import subprocess
import sys
import sysconfig
import tomllib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from packaging.requirements import Requirement

from abprl.backends._triton.choice import _OLDEST_TRITON

# With the manual's build, these use every library that is older here than in .venv.
TESTS = (
    "core/test_packaging.py::test_every_package_is_shipped",
    "evaluation/test_trajectory.py::test_gsd_reads_what_was_simulated",
    "evaluation/test_trajectory.py::test_the_movie_shows_actions_and_the_predator_where_it_is",
    "gpu/test_broken_triton.py",
    "gpu/test_compiling.py::test_a_world_with_everything_compiles",
    "interop/test_parallel.py::test_passes_pettingzoos_own_tests[evade_steering]",
    "interop/test_vector.py",
    "lab/test_calibrate_command.py::test_swimmers_give_settings_that_hydra_and_pint_read",
    "lab/test_units.py",
    "runs/test_board.py",
    "runs/test_folder.py::test_one_writer_at_a_time",
    "runs/test_timing.py",
    "sweeps/test_reports.py::test_a_continued_study_names_the_folder_of_the_values_that_it_prints",
    "sweeps/test_sweeps.py::test_a_launcher_gives_the_serial_results_and_outlives_bad_jobs[ray]",
)


def lowest_requirements() -> Iterator[str]:
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    # Those two have no lower bounds, and the tests do not need them.
    wanted = (extras[name] for name in extras.keys() - {"lint", "benchmark"})
    for line in chain(project["dependencies"], *wanted):
        if Requirement(line).name != "abprl":
            yield line.replace(">=", "==")


def install(folder: Path, lowers_torch: bool) -> Path:
    """Make an environment, and return its Python. It takes from this one what it lacks."""
    wanted, left_out = folder / "wanted.txt", folder / "left-out.txt"
    lines = list(lowest_requirements())
    # Only the pinned Ray is known to stay off the network. Stable-Baselines3 needs a later torch.
    left_out.write_text("ray\nstable-baselines3" if lowers_torch else "ray\ntorch")
    if not lowers_torch:
        lines.append("triton=={}.{}; sys_platform == 'linux'".format(*_OLDEST_TRITON))
    wanted.write_text("\n".join(lines))
    uv, venv = Path(sys.executable).with_name("uv"), folder / "venv"
    python = venv / "bin/python"
    run(uv, "venv", "--quiet", "--python", sys.executable, venv)
    run(uv, "pip", "install", "--quiet", "--python", python, "-r", wanted, "--excludes", left_out)
    ours, theirs = (sysconfig.get_path("purelib", vars={"base": one}) for one in (sys.prefix, venv))
    Path(theirs, "rest.pth").write_text(f"import site; site.addsitedir({ours!r})")
    return python


def run(*command: str | Path) -> None:
    if status := subprocess.run(command).returncode:
        sys.exit(status)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/check-bounds", description=__doc__)
    parser.add_argument(
        "--torch", action="store_true", help="lower torch too, which downloads 3 GB on Linux"
    )
    usual = [f"tests/{one}" for one in TESTS]
    parser.add_argument("tests", nargs="*", default=usual, help="in place of the usual few")
    arguments = parser.parse_args()
    if sys.version_info[:2] != (3, 11):
        print("The bounds were not checked: some of those releases exist for Python 3.11 only.")
        return
    with TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # Another Numba would replace the usual one's code.
        python = install(Path(folder), arguments.torch)
        options = ("--quiet", "--disable-warnings", "--numprocesses=2", "--dist=worksteal")
        run(python, "-m", "pytest", *options, "-m", "slow or not slow", *arguments.tests)
        run(python, "-m", "mkdocs", "build", "--quiet", "--strict", "-d", Path(folder, "site"))


if __name__ == "__main__":
    main()
