"""Writing and reading command lines as this system's shell does."""

import shlex
import subprocess
import sys
from pathlib import Path


def command_line(*words: object) -> str:
    """Give a command that the user can paste, with quotes where its words need them."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([str(word) for word in words])


def words_of(command: str) -> list[str]:
    """Split a command, such as the value of CXX. On Windows a backslash is part of a path."""
    if Path(command).is_file():
        return [command]
    return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
