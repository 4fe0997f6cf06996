"""What programs can rely on in the installed abprl, and what it has lost since a release.

Run by a release's Python, this file prints that release's record: see scripts/record-release.
docs/contributing.md says which names a release offers.
"""

import ast
import inspect
import json
import pkgutil
import re
import sys
from collections.abc import Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache
from importlib import import_module, resources
from importlib.util import find_spec
from io import StringIO
from pathlib import Path
from runpy import run_module
from unittest.mock import patch
from warnings import catch_warnings

import yaml
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import abprl

RECORDS = Path(__file__).with_name("releases")
PRIMARY_FILES = ("config", "evaluate", "reproduce")


def record():
    root = Path(abprl.__file__).parents[1]
    if not (root / "docs").is_dir():
        raise SystemExit(f"{root} has no manual. Install the release with pip install -e.")
    names = {*offered(root)}
    for earlier in RECORDS.glob("*.json"):
        names |= json.loads(earlier.read_text())["names"].keys()
    commands = sorted(
        one[0].removesuffix(".__main__") for one in modules_in(root) if is_command(*one)
    )
    return {
        "names": {name: arguments(resolve(name)) for name in sorted(names)},
        "settings": {choice: " ".join(sorted(settings(choice))) for choice in choices()},
        "commands": {name: " ".join(sorted(flags(name))) for name in commands},
        "subcommands": sorted(subcommands()),
    }


def losses(released):
    """A line for each thing in the record `released` that is gone."""
    for name, words in released["names"].items():
        try:
            found = resolve(name)
        except (ImportError, AttributeError):
            yield f"{name} is gone"
            continue
        if words is not None:
            yield from (f"{name}: {fault}" for fault in broken_calls(words.split(), found))
    for kind, present in (("settings", settings), ("commands", flags)):
        for name, words in released[kind].items():
            try:
                gone = set(words.split()) - present(name)
            except Exception as error:
                yield f"{name} is gone ({type(error).__name__})"
            else:
                yield from (f"{name}: {word} is gone" for word in sorted(gone))
    yield from (f"abprl {name} is gone" for name in {*released["subcommands"]} - subcommands())


# Names and arguments. A name is "module", "module:name" or "module:Class.member".


def offered(root):
    """What the manual, the examples, conf/ or an `__all__` in the folder `root` names, with the
    members of those classes."""
    pages = texts(root, "README.md", "docs/**/*.md")
    text = "\n".join([*pages, *texts(root, "examples/**/*.py", "conf/**/*.yaml")])
    dotted = set(re.findall(r"(?<![\w./])abprl(?:\.\w+)+", text))
    for module, listed in re.findall(r"from (abprl[\w.]*) import (\([^)]*|[\w, ]+)", text):
        dotted |= {f"{module}.{name}" for name in re.findall(r"(?:^|[(,])\s*(\w+)", listed)}
    for shown in re.findall(r"^::: (\S+)", text, re.M):
        if inspect.ismodule(module := pkgutil.resolve_name(shown)):
            own = getattr(module, "__all__", None) or defined_in(inspect.getsource(module))
            dotted |= {f"{shown}.{name}" for name in own}
    sources = dict(modules_in(root))
    for module, source in sources.items():
        if re.search(r"^__all__\b", source, re.M):
            dotted |= {f"{module}.{name}" for name in import_module(module).__all__}
    names = with_members(dotted)

    # Prose leaves the package out, as in `config.build`, or the whole path, as in `Recorder`.
    # A plain word such as `step` is no such name, nor is one that is accounted for already.
    quoted = set(re.findall(r"`([A-Za-z][\w.]*)[`(]", "\n".join(pages)))
    heads = {word.partition(".")[0] for word in quoted}
    known = {*re.findall(r"\w+", " ".join(f"{name} {arguments(resolve(name))}" for name in names))}
    bare = {word for word in heads - known if "_" in word or word[0].isupper()}
    dotted = {f"abprl.{word}" for word in quoted} & sources.keys()
    for module, source in sources.items():
        dotted |= {f"{module}.{name}" for name in bare & defined_in(source)}
    return names | with_members(dotted)


def texts(root, *patterns):
    return [file.read_text("utf-8") for pattern in patterns for file in root.glob(pattern)]


def modules_in(root):
    """Each module's name and source."""
    for file in root.glob("abprl/**/*.py"):
        name = ".".join(file.relative_to(root).with_suffix("").parts)
        yield name.removesuffix(".__init__"), file.read_text("utf-8")


def defined_in(source):
    """The public names that a module makes itself, as opposed to importing them."""
    names = set()
    for line in ast.parse(source).body:
        if isinstance(line, ast.ClassDef | ast.FunctionDef):
            names.add(line.name)
        elif isinstance(line, ast.Assign | ast.AnnAssign):
            words = (node for node in ast.walk(line) if isinstance(node, ast.Name))
            names |= {word.id for word in words if isinstance(word.ctx, ast.Store)}
    return {name for name in names if not name.startswith("_")}


def with_members(dotted):
    """The names for dotted paths, for their modules, and for the members of their classes."""
    names = set()
    for path in dotted:
        module, *rest = path.split(".")
        while rest and is_module(f"{module}.{rest[0]}"):
            module += f".{rest.pop(0)}"
        names.add(module)
        if rest and hasattr(import_module(module), rest[0]):
            names.add(name := f"{module}:{rest[0]}")
            if inspect.isclass(found := resolve(name)):
                names |= {f"{name}.{member}" for member in members(found)}
    return names


def is_module(name):
    with suppress(ModuleNotFoundError):
        return name in sys.modules or find_spec(name) is not None
    return False


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("abprl")


@cache
def members(cls):
    """Methods, fields, and the attributes that instances are given; inherited ones too."""
    names = set()
    for owner in filter(is_ours, cls.__mro__):
        names |= {*vars(owner), *vars(owner).get("__annotations__", ())}
        with suppress(OSError, TypeError):
            assignments = re.findall(r"^ +(self\.[^=(\n]*) = ", inspect.getsource(owner), re.M)
            names |= set(re.findall(r"self\.(\w+)", " ".join(assignments)))
    return {name for name in names if not name.startswith("_")}


def resolve(name):
    module, _, path = name.partition(":")
    found = import_module(module)
    for part in filter(None, path.split(".")):
        if inspect.isclass(found) and not hasattr(found, part) and part in members(found):
            return None
        found = getattr(found, part)
    return found


def arguments(value):
    """Such as "a b= * c= **": = marks a default, and names after * are given by keyword."""
    if not (callable(value) and is_ours(value)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # An exception with no constructor of its own.
        return None
    words = []
    for one in parameters:
        if one.kind == one.KEYWORD_ONLY and not {"*", "*..."} & set(words):
            words.append("*")
        starred = {one.VAR_POSITIONAL: "*...", one.VAR_KEYWORD: "**"}.get(one.kind)
        words.append(starred or one.name + "=" * (one.default is not one.empty))
    return " ".join(words)


def broken_calls(words, function):
    """Why a call that suited the arguments `words` would now fail, or mean something else."""
    try:
        signature = inspect.signature(function)
    except TypeError:
        yield "it can no longer be called"
        return
    except ValueError:
        return
    now = signature.parameters
    kinds = {one.kind for one in now.values()}
    places = [name for name, one in now.items() if one.kind <= one.POSITIONAL_OR_KEYWORD]
    takes_more = {
        "*...": inspect.Parameter.VAR_POSITIONAL in kinds,
        "**": inspect.Parameter.VAR_KEYWORD in kinds,
    }
    by_place = True
    for place, word in enumerate(words):
        name = word.rstrip("=")
        if word.startswith("*"):
            by_place = False
            if not takes_more.get(word, True):
                yield f"it no longer takes {word}"
        elif name not in now:
            if not (takes_more["**"] and (takes_more["*..."] or not by_place)):
                yield f"the argument {name} is gone"
        elif by_place and places[place : place + 1] != [name]:
            yield f"the argument {name} has moved"
    for name, one in now.items():
        is_named = one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
        if is_named and one.default is one.empty and name not in words:
            yield f"the argument {name} is now required"


# Settings. A choice is a primary file with at most one option, such as "config task=hunt".


def choices():
    yield from PRIMARY_FILES
    for path in sorted(Path(str(resources.files("abprl.conf"))).glob("*/*.yaml")):
        group = path.parent.name
        yield f"{'reproduce' if group == 'preset' else 'config'} {group}={path.stem}"


@cache
def settings(choice):
    """The keys that can be set. For a part's option, only those of its own section."""
    name, *options = choice.split()
    group, _, option = "".join(options).partition("=")
    if group:
        text = (resources.files("abprl.conf") / group / f"{option}.yaml").read_text("utf-8")
        # Composing is slow, and a file that stands alone does not need it.
        if "@package" not in text and "defaults:" not in text:
            return set(keys({group: yaml.safe_load(text)}))
    with initialize_config_module("abprl.conf", version_base="1.3"):
        config = OmegaConf.to_container(compose(name, options))
    return set(keys({group: config[group]} if group in config else config))


def keys(section, prefix=""):
    for name, value in section.items():
        yield f"{prefix}{name}".replace(" ", "\N{OPEN BOX}")
        if isinstance(value, Mapping):
            yield from keys(value, f"{prefix}{name}.")


# Commands.


def is_command(module, source):
    is_at_top = module.removesuffix(".__main__").count(".") <= 1
    return is_at_top and 'if __name__ == "__main__":' in source


@contextmanager
def printed():
    with redirect_stdout(StringIO()) as text, suppress(SystemExit), catch_warnings(action="ignore"):
        yield text


@cache
def flags(command):
    """Those that `python -m command --help` names."""
    with printed() as text, patch("sys.argv", [command, "--help"]):
        run_module(command, run_name="__main__", alter_sys=True)
    if not text.getvalue():
        raise LookupError(f"{command} prints no help.")
    return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text.getvalue()))


def subcommands():
    return set(import_module("abprl.__main__").COMMANDS) if find_spec("abprl.__main__") else set()


if __name__ == "__main__":
    print(json.dumps(record(), indent=0))
