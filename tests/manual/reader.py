"""A reader of the manual, who follows a page from top to bottom in the working folder."""

import argparse
import gc
import importlib
import io
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from unittest.mock import patch

from manual.shortening import shortened, shortened_example

from abprl.config.build import build_env
from abprl.config.compose import load_config

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w/]+\.\w+)\n")
NOT_CODE = ("text", "math")
# Servers take a free port in place of this one, which the page's later blocks then use.
PORT = "22009"


def text_of(page):
    """`page` is the name of one of today's pages, or any path."""
    return PAGES.get(page, page).read_text(encoding="utf-8")


def blocks(page, *languages):
    return [code for language, code in FENCED.findall(text_of(page)) if language in languages]


def commands_in(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


class Reader:
    """After `follow`, `names` holds the page's Python names and `printed` the commands' output."""

    def __init__(self, cleanup, shorten, project=ROOT):
        self.names, self.printed = {"__name__": "manual"}, ""
        self._cleanup, self._shorten, self._port = cleanup, shorten, "0"
        self._project = project

    def plan(self, page):
        """A (function, argument) for each step. Fails on a block that nothing would run."""
        steps = []
        for language, code in FENCED.findall(text_of(page)):
            if FILE_NAME.match(code) and language not in NOT_CODE:
                steps.append((self.save, code))
            elif language in ("bash", "sh"):
                steps += [(self._runner_of(words), words) for words in commands_in(code)]
            elif language in ("python", "yaml"):
                steps.append((self._python if language == "python" else self._settings, code))
            else:
                assert language in NOT_CODE, f"Nothing runs this block of {page}:\n{code}"
        return steps

    def follow(self, page):
        for run, step in self.plan(page):
            try:
                run(step)
            except (Exception, SystemExit) as error:
                raise AssertionError(f"{page} fails at: {step}") from error

    def run(self, line):
        """One command."""
        (words,) = commands_in(line)
        self._runner_of(words)(words)

    def save(self, code):
        file = Path(FILE_NAME.match(code)[1])
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(code, encoding="utf-8")
        importlib.invalidate_caches()

    def _python(self, code):
        exec(code.replace(PORT, self._port), self.names)

    def _settings(self, code):
        task = "# @package _global_\ndefaults: [evade_steering, _self_]\n"
        self.save(f"# fragments/task/fragment.yaml\n{task}{code}")
        build_env(load_config(["task=fragment"], config_dir="fragments"))

    def _runner_of(self, words):
        runners = {
            r"abprl serve|tensorboard": self._server,
            r"(abprl |python -m abprl\.(lab\.)?|scripts/)benchmark": self._benchmark,
            r"\w+=\S+ abprl|abprl .*hydra/launcher=": self._abprl_apart,
            r"abprl|python -m abprl|scripts/train": self._abprl,
            r"python examples/": self._example,
            r"pip install|scripts/setup": self._installation,
            r"\.ci/run|scripts/test|mkdocs build": self._check_of_ci,
            r"cd \S+$": self._change_folder,
        }
        line = " ".join(words)
        found = [run for pattern, run in runners.items() if re.match(pattern, line)]
        assert found, f"Nothing runs this command: {line}"
        return found[0]

    def _arguments(self, words):
        """What follows `abprl`, however the command was spelt."""
        line = re.sub(r"^(abprl |python -m abprl[. ]|scripts/)", "", shlex.join(words))
        return shortened(shlex.split(line)) if self._shorten else shlex.split(line)

    def _abprl(self, words):
        self._as_program(ROOT / "abprl" / "__main__.py", self._arguments(words))

    def _abprl_apart(self, words):
        """Launchers and environment variables need a process of their own."""
        start = words.index("abprl")
        environment = os.environ | dict(word.split("=") for word in words[:start])
        command = [sys.executable, "-m", "abprl", *self._arguments(words[start:])]
        self.printed += subprocess.check_output(command, env=environment, text=True)

    def _example(self, words):
        with shortened_example(Path(words[1]).stem) as (script, arguments):
            self._as_program(self._project / words[1], [*words[2:], *arguments], script.main)

    def _as_program(self, file, arguments, main=None):
        argv, output = [str(file), *arguments], io.StringIO()
        try:
            with patch("sys.argv", argv), patch.dict(os.environ), redirect_stdout(output):
                main() if main else runpy.run_path(str(file), run_name="__main__")
        except SystemExit as stop:
            assert not stop.code, output.getvalue()
        finally:
            gc.unfreeze()
        self.printed += output.getvalue()

    def _benchmark(self, words):
        """Its arguments are parsed, but nothing is timed."""
        parse = argparse.ArgumentParser.parse_args

        def only_parse(parser):
            parse(parser)
            sys.exit()

        with patch("argparse.ArgumentParser.parse_args", only_parse):
            self._abprl(words)

    def _server(self, words):
        words = ["0" if word == PORT else word for word in words]
        if words[0] == "tensorboard":
            words, ready = ["tensorboard.main", *words[1:], "--host=127.0.0.1"], "TensorBoard"
        else:
            ready = "Listening"
        command = [sys.executable, "-m", *words, "--port=0"]
        server = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self._cleanup.callback(self._stop, server)
        line = next(line for line in server.stdout if line.startswith(ready))
        if port := re.search(r"port (\d+)", line):
            self._port = port[1]

    def _stop(self, server):
        server.terminate()
        self.printed += server.communicate(timeout=60)[0]

    def _installation(self, words):
        """Nothing is installed, but the extras must exist."""
        project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        named = words[1:] if words[0] != "pip" else re.findall(r"[\[,](\w+)", words[-1])
        assert set(named) <= project["optional-dependencies"].keys()

    def _check_of_ci(self, words):
        """CI runs these itself, and this test is part of them."""
        checks = (ROOT / ".ci" / "run").read_text(encoding="utf-8").replace(".venv/bin/", "")
        paths = [word for word in words if word.startswith("tests/")]
        assert all((ROOT / path).exists() for path in paths)
        assert " ".join(w for w in words if w not in paths) in [".ci/run", *checks.splitlines()]

    def _change_folder(self, words):
        os.chdir(words[1])


@contextmanager
def reading(folder, shorten=True, project=ROOT):
    """A `Reader` in `folder`, with the examples of `project`. Afterwards its servers are stopped
    and its modules forgotten."""
    folder.mkdir(exist_ok=True)
    examples = project / "examples"
    _forget_modules(examples)
    with ExitStack() as cleanup:
        cleanup.callback(os.chdir, Path.cwd())
        cleanup.callback(_forget_modules, folder)
        cleanup.callback(_forget_modules, examples)
        cleanup.enter_context(patch("sys.path", [str(folder), str(examples), *sys.path]))
        os.chdir(folder)
        yield Reader(cleanup, shorten, project)


def _forget_modules(folder):
    for name in {file.stem for file in folder.rglob("*.py")}:
        sys.modules.pop(name, None)
