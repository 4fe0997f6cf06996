"""The `abprl` command, which is also `python -m abprl`."""

import runpy
import sys
from pathlib import Path

from abprl import __version__
from abprl._support import checks

# `abprl NAME` runs `python -m abprl.NAME`.
COMMANDS = {
    "new": "Write a small working project to start from",
    "train": "Train particles on a task",
    "evaluate": "Run a policy and measure what it does",
    "compare": "Set trainings or evaluations side by side",
    "reproduce": "Make the paper's figures and check its claims",
    "calibrate": "Fit speed and diffusion to particle tracks from a microscope",
    "serve": "Steer real particles with a trained policy, over TCP",
    "contract": "Check that your own parts keep the rules",
    "benchmark": "Time abprl against LAMMPS and JAX",
}


def usage() -> str:
    width = max(map(len, COMMANDS))
    table = "\n".join(f"  {name:{width}}  {summary}" for name, summary in COMMANDS.items())
    return (
        f"usage: abprl COMMAND [ARGUMENTS]\n\nCommands:\n{table}\n\n"
        "`abprl COMMAND --help` gives a command's arguments, and `abprl --version` the release."
    )


def main() -> None:
    """Run the command that the first word of `sys.argv` names, with the remaining words."""
    name = sys.argv[1] if sys.argv[1:] else "--help"
    if name in ("-h", "--help"):
        print(usage())
    elif name == "--version":
        print(f"abprl {__version__}")
    elif name in COMMANDS:
        del sys.argv[1]
        # As python -m does, so that the user's own modules in the working folder are found.
        if not sys.flags.safe_path and str(Path.cwd()) not in sys.path:
            sys.path.insert(0, str(Path.cwd()))
        runpy.run_module(f"abprl.{name}", run_name="__main__", alter_sys=True)
    else:
        print(
            f"error: There is no command {name}{checks.suggestion(name, COMMANDS)}."
            f" The commands are: {', '.join(COMMANDS)}.",
            file=sys.stderr,
        )
        sys.exit(2)


if __name__ == "__main__":
    main()
