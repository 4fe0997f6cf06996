"""python -m abprl.new: write a small working project to start from. See --help."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from abprl._starter_project import FILES, TRAIN
from abprl.config.cli import reporting_errors
from abprl.errors import StoredFileError
from abprl.runs.advice import command_line
from abprl.runs.storage import writing

DESCRIPTION = """\
Write a small project that trains in seconds: a task with a force, an encoder and a reward of its
own, for you to change. No file is ever overwritten."""


def write_project(folder: Path) -> None:
    """Write all the project's files, or none if any of them is there already."""
    paths = {folder / name: text for name, text in FILES.items()}
    if taken := [str(path) for path in paths if path.exists() or path.is_symlink()]:
        raise StoredFileError(f"{', '.join(taken)} would be overwritten. Choose another folder.")
    for path, text in paths.items():
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m abprl.new",
        description=DESCRIPTION,
        epilog="Example:\n  python -m abprl.new my_project",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="it is made if need be")
    folder = parser.parse_args(arguments).folder.expanduser()
    with reporting_errors():
        write_project(folder)
        print(f"Wrote {', '.join(FILES)}.")
        print(f"To train:\n  {command_line(['cd', folder])}\n  {TRAIN}")


if __name__ == "__main__":
    main()
