"""Commands for the user to paste into a shell."""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterable


def shell_word(word: str) -> str:
    """`word`, quoted if need be. cmd.exe keeps single quotes, so these are the last resort."""
    windows = sys.platform == "win32"
    if re.fullmatch(r"[\w+=:./\\-]+" if windows else r"[\w+=:./@-]+", word):
        return word
    if windows:
        escaped = subprocess.list2cmdline([f" {word}"])  # The space makes it add quotes.
        return f'"{escaped[2:]}'
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'


def command_line(words: Iterable[object]) -> str:
    """A command that this system's shells split into `words` again."""
    return " ".join(shell_word(str(word)) for word in words)
