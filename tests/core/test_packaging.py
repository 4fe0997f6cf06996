import ast
import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, version
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from setuptools import Distribution
from setuptools.config.pyprojecttoml import apply_configuration

ROOT = Path(__file__).parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_version_bounds_admit_what_is_running_and_not_what_is_known_to_break():
    project = PYPROJECT["project"]
    bounds = {one.name: one.specifier for one in map(Requirement, project["dependencies"])}
    assert all(version(name) in bound for name, bound in bounds.items())
    assert "3.14" not in SpecifierSet(project["requires-python"])
    assert "2.4" not in bounds["omegaconf"] and "2.20" not in bounds["tensorboard"]


def test_every_package_is_shipped(monkeypatch):
    monkeypatch.chdir(ROOT)
    distribution = apply_configuration(Distribution(), "pyproject.toml")
    distribution.set_defaults()
    folders = (path.parent.relative_to(ROOT) for path in (ROOT / "abprl").rglob("__init__.py"))
    expected = {".".join(folder.parts) for folder in folders} | {"abprl.conf"}
    assert expected <= set(distribution.packages)
    assert all(name.partition(".")[0] == "abprl" for name in distribution.packages)


def imported_libraries(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_library_that_is_imported_is_declared():
    project = PYPROJECT["project"]
    extras = project["optional-dependencies"]
    for_users = chain(*(extras[name] for name in extras.keys() - {"test", "lint"}))
    declared = {
        canonicalize_name(Requirement(one).name) for one in (*project["dependencies"], *for_users)
    }
    providers = packages_distributions()
    undeclared = {
        f"{library} in {path.relative_to(ROOT)}"
        for path in (*(ROOT / "abprl").rglob("*.py"), *(ROOT / "examples").rglob("*.py"))
        for library in set(imported_libraries(path)) - {"abprl", *sys.stdlib_module_names}
        if declared.isdisjoint(map(canonicalize_name, providers.get(library, [library])))
        and not (ROOT / "examples" / f"{library}.py").exists()
    }
    assert not undeclared


@pytest.mark.parametrize("library", ["numba", "llvmlite", "hydra-core"])
def test_a_library_whose_private_parts_are_used_has_an_upper_bound(library):
    required = map(Requirement, PYPROJECT["project"]["dependencies"])
    assert any(
        bound.operator == "<" for r in required if r.name == library for bound in r.specifier
    )


@pytest.mark.parametrize("command", ["train", "evaluate", "reproduce", "compare"])
def test_help_has_examples_and_waits_for_neither_torch_nor_numba(command, tmp_path):
    arguments = [sys.executable, "-X", "importtime", "-m", f"abprl.{command}", "--help"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "abprl" in imported and not imported & {"torch", "numba"}
    assert f"python -m abprl.{command} " in result.stdout


def test_physics_imports_nothing_from_learning_and_the_loop_nothing_from_hydra():
    script = """
import sys, abprl.backends._cpu.backend, abprl.backends._torch, abprl.physics.box.clusters
print(*sys.modules)
import abprl.training, abprl.config.build
print(*sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    physics, loop = (line.split() for line in printed.splitlines())
    ours = {name.split(".")[1] for name in physics if name.startswith("abprl.")}
    below = {"_graph", "_moved", "_support", "errors", "forces", "motions"}
    assert "physics" in ours and ours <= {"physics", "backends", *below}
    assert "hydra" not in loop


@pytest.mark.slow
def test_a_wheel_trains_from_any_folder(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("abprl", "conf"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source], check=True)
    shutil.rmtree(source)
    wheel = next(tmp_path.glob("abprl-*.whl"))
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, text=True
        )

    assert python("-c", "import abprl.conf; print(abprl.conf.__file__)").startswith(str(site))
    assert "abprl COMMAND" in python("-m", "abprl")
    python(site / "bin/abprl", "train", "train.episodes=2", "train.test_episodes=2")
    assert len(list(tmp_path.glob("outputs/chemotaxis/*/summary.json"))) == 1
