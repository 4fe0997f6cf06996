"""A run's own copies of the files and folders that its settings name.

A class lists the arguments that are paths, as in `input_files = ("file",)`. Each may hold one path,
a list of them, or None. A folder is copied whole, unless the class has a static method
`files_needed(folder)` that picks from it.

config.yaml keeps each path as it was typed, and inputs/index.json leads from there to the copy.
"""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

from abprl.config._paths import as_typed, path_arguments
from abprl.config.keys import Location, dotted, replace_at, sections, value_at
from abprl.config.parts import find_class
from abprl.errors import SettingError, StoredFileError
from abprl.runs import storage

INPUTS, INDEX = "inputs", "index.json"
DIGEST_LENGTH = 16


class Named(NamedTuple):
    """A path in the settings, and the class that is given it."""

    location: Location
    source: str
    reader: type

    @property
    def path(self) -> Path:
        source = as_typed(self.source)
        return Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises on ~nobody)


class Copy(NamedTuple):
    """What `source` held when it was copied. It lies at inputs/`digest`/`name`."""

    source: str
    digest: str
    name: str


def named_inputs(settings: Mapping[str, Any]) -> Iterator[Named]:
    """Every path that a part is given, at any depth."""
    for location, section in sections(settings):
        if "_target_" not in section:
            continue
        try:
            reader = find_class("_target_", section["_target_"], object)
        except SettingError:  # Whoever builds the part reports this.
            continue
        for argument in path_arguments(reader):
            value, where = section.get(argument), (*location, argument)
            several = isinstance(value, list | tuple)
            for index, path in enumerate(value if several else [value]):
                if isinstance(path, str | Path) and str(path):
                    yield Named((*where, index) if several else where, str(path), reader)


def is_copy(path: Path) -> bool:
    """Whether a run holds `path` as its own copy of an input."""
    store = path.absolute().parent.parent
    return store.name == INPUTS and (store / INDEX).is_file()


class Inputs:
    """The copies in the run's folder `run`."""

    def __init__(self, run: Path) -> None:
        self._run, self.folder = run, run.absolute() / INPUTS

    def index(self) -> dict[Location, Copy]:
        path = self.folder / INDEX
        if not os.path.isfile(path):  # noqa: PTH113 (Path's raises on some names)
            return {}
        try:
            entries = storage.read_json(path)["inputs"]
            index = {tuple(one["at"]): Copy(*(one[key] for key in Copy._fields)) for one in entries}
            if all(map(_stays_inside, index.values())):
                return index
        except (KeyError, TypeError):
            pass
        raise storage.DamagedFile(f"{path} is damaged.")

    def path(self, copy: Copy) -> Path:
        return self.folder / copy.digest / copy.name

    def copies(self, settings: Mapping[str, Any]) -> dict[Location, Copy]:
        """The copy of each path in `settings` that has one."""
        index = self.index().items()
        return {at: copy for at, copy in index if str(value_at(settings, at)) == copy.source}

    def applied(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """`settings` with the copies in place of the paths that they were made from."""
        config = deepcopy(dict(settings))
        for location, copy in self.copies(settings).items():
            config = replace_at(config, location, str(self.path(copy)))
        return config

    def lacking(self, settings: Mapping[str, Any]) -> list[Named]:
        """The files that `settings` name, and of which the run has no copy yet."""
        copies = self.copies(settings)
        return [named for named in named_inputs(settings) if named.location not in copies]

    def add(self, named: Named, path: Path | None = None) -> None:
        """Copy what `named` names, or `path` in its place."""
        path = path or named.path
        name = Path(os.path.abspath(path)).name or "root"  # noqa: PTH100 (a link keeps its name)
        partial = self.folder / ".partial"
        try:
            files = self._files(path, named.reader)
            shutil.rmtree(partial, ignore_errors=True)
            (partial / name if path.is_dir() else partial).mkdir(parents=True)
            for relative in files:
                _copy_file(path / relative, partial / name / relative)
            copy = Copy(named.source, _digest(partial / name, files), name)
            self.path(copy).parent.mkdir(exist_ok=True)
            if not self.path(copy).exists():
                (partial / name).rename(self.path(copy))
        except OSError as error:
            reason = error.strerror or error
            raise StoredFileError(f"Cannot copy {path} to {self.folder}: {reason}.") from error
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        index = self.index() | {named.location: copy}
        entries = [{"at": location, **one._asdict()} for location, one in index.items()]
        storage.write_json(self.folder / INDEX, {"inputs": entries})

    def check(self, settings: Mapping[str, Any]) -> None:
        """Refuse a copy that is gone or has changed."""
        for named, copy in self._held(settings):
            if self._digest_now(self.path(copy), named.reader) != copy.digest:
                raise storage.DamagedFile(
                    f"{self.path(copy)}, the run's copy of {dotted(named.location)}={copy.source},"
                    " is missing or has changed. Put back what the run began with."
                )

    def changed_sources(self, settings: Mapping[str, Any]) -> list[Named]:
        """The originals that still exist, but no longer equal their copies."""
        return [
            named
            for named, copy in self._held(settings)
            if self._digest_now(named.path, named.reader) not in (None, copy.digest)
        ]

    def _held(self, settings: Mapping[str, Any]) -> list[tuple[Named, Copy]]:
        copies = self.copies(settings)
        found = named_inputs(settings) if copies else ()
        return [(named, copies[named.location]) for named in found if named.location in copies]

    def _digest_now(self, path: Path, reader: type) -> str | None:
        try:
            return _digest(path, self._files(path, reader))
        except (OSError, StoredFileError):
            return None

    def _files(self, path: Path, reader: type) -> list[Path]:
        """What is to be copied, relative to `path`."""
        if not path.is_dir():
            return [Path()]
        pick = getattr(reader, "files_needed", None)
        files = pick(path) if pick else files_under(path, without=self._run)
        return sorted({file.relative_to(path) for file in files}, key=Path.as_posix)


def files_under(path: Path, without: Path | None = None) -> Iterator[Path]:
    """The files in or under `path`, through links too, but not in the folder `without`."""

    def walk(path: Path, above: set[Path]) -> Iterator[Path]:
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in above:
            for entry in path.iterdir():
                yield from walk(entry, above | {path.resolve()})

    return walk(path, {without.resolve()} if without else set())


def _stays_inside(copy: Copy) -> bool:
    """An index may come from a stranger."""
    is_name = Path(copy.name).name == copy.name and copy.name not in ("", "..")
    return is_name and re.fullmatch("[0-9a-f]+", copy.digest) is not None


def _copy_file(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with source.open("rb") as original, target.open("wb") as copy:
        shutil.copyfileobj(original, copy)
        copy.flush()
        os.fsync(copy.fileno())


def _digest(path: Path, files: list[Path]) -> str:
    whole = hashlib.sha256()
    for relative in files:
        with (path / relative).open("rb") as file:
            content = hashlib.file_digest(file, "sha256").digest()
        whole.update(os.fsencode(relative.as_posix()) + b"\0" + content)
    return whole.hexdigest()[:DIGEST_LENGTH]
