"""Running as the program of `wandb agent`. This file imports nothing heavy."""

import ast
import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def agents_run() -> str | None:
    """Give the id of the run that an agent has started this process for."""
    return os.environ.get("WANDB_RUN_ID") if os.environ.get("WANDB_SWEEP_ID") else None


def own_output(output: str) -> str:
    """Give the output folder of this run.

    An agent gives every run the same command, so each gets a folder inside the one that is named.
    """
    name = re.sub(r"[^\w-]", "_", agents_run() or "")
    return output if not name or Path(output).name == name else str(Path(output) / name)


def as_overrides(arguments: Iterable[str]) -> list[str | dict[str, Any]]:
    """Read `--key=value` as `key=value`. An agent spells its values as Python does."""
    overrides: list[str | dict[str, Any]] = []
    for argument in arguments:
        overrides.append(argument.removeprefix("--"))
        key, _, value = argument.removeprefix("--").partition("=")
        if agents_run() and re.match(r"None$|[\[{]", value):
            with contextlib.suppress(ValueError, SyntaxError):
                overrides[-1] = {key: ast.literal_eval(value)}
    return overrides
