"""The reference lacks no public class, setting or option, and the site lacks no page."""

import inspect
import re
import runpy
from pkgutil import resolve_name

import pytest
import yaml
from manual.reader import PAGES, ROOT, blocks, text_of

import abprl
from abprl.config.keys import flattened
from abprl.config.world import KIND_KEYS, OPTIONAL_PARTS, PARTS

HOOKS = runpy.run_path(str(ROOT / "docs" / "hooks.py"))
OPTIONS = sorted(ROOT.glob("conf/*/*.yaml"))
PACKAGES = ("actions", "contract", "encoders", "forces", "interop", "learners", "motions", "swarm")


def members(module):
    """What mkdocstrings shows of a module."""
    own = [
        name
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__ and not name.startswith("_")
    ]
    return [getattr(module, name) for name in getattr(module, "__all__", own)]


def documented():
    names = [name for page in PAGES for name in re.findall(r"^::: (\S+)", text_of(page), re.M)]
    listed = [resolve_name(name) for name in names]
    return listed + [one for module in filter(inspect.ismodule, listed) for one in members(module)]


def public():
    """What is exported, what an option names, and what the manual's examples import."""
    names = [f"abprl.{name}" for name in abprl._HOMES]
    for package in PACKAGES:
        names += [f"abprl.{package}.{name}" for name in resolve_name(f"abprl.{package}").__all__]
    for file in OPTIONS:
        names += re.findall(r"_target_: (abprl[\w.]+)", file.read_text(encoding="utf-8"))
    for code in (code for page in PAGES for code in blocks(page, "python")):
        for module, imported in re.findall(r"^from (abprl\S*) import (.*)", code, re.M):
            names += [f"{module}.{name}" for name in imported.split(", ")]
    return {name: resolve_name(name) for name in names}


def test_every_public_class_and_function_is_documented():
    shown = documented()
    assert [name for name, one in public().items() if one not in shown] == []
    # The site leaves out what has no docstring.
    assert [name for name, one in public().items() if not one.__doc__] == []


@pytest.mark.parametrize("file", ["config", "evaluate", "reproduce"])
def test_every_setting_is_listed(file):
    page = HOOKS["on_page_markdown"](text_of("settings.md"))
    listed = re.findall(r"^\| `(.+?)` \|", page, re.M)
    settings = yaml.safe_load((ROOT / "conf" / f"{file}.yaml").read_text(encoding="utf-8"))
    del settings["defaults"], settings["hydra"]
    assert [key for key in flattened(settings) if key not in listed] == []


def test_every_option_is_listed():
    page = HOOKS["on_page_markdown"](text_of("options.md"))
    assert [file for file in OPTIONS if f"`{file.parent.name}={file.stem}`" not in page] == []


def test_every_key_of_a_kind_is_listed():
    section = text_of("senses.md").partition("## Kinds of particle")[2]
    assert [key for key in (*KIND_KEYS, *PARTS, *OPTIONAL_PARTS) if f"`{key}`" not in section] == []


def test_every_page_has_its_own_name_and_is_on_the_front_page():
    assert len(PAGES) == 1 + len(list(ROOT.glob("docs/**/*.md")))
    linked = re.findall(r"([\w-]+\.md)\)", text_of("index.md"))
    assert PAGES.keys() - linked == {"README.md", "index.md"}
