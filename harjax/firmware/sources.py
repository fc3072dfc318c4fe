"""The text of a program's files. Names of classes and channels appear only inside escaped strings."""

import csv
import io
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from harjax.errors import HarjaxError, naming
from harjax.firmware.program import Program, Record, Table
from harjax.text import spreadsheet_text
from harjax.units.base import Unit

_PLAIN = {name: name for name in ("model.h", "model.c", "example.c")}  # the template of each file
_ARDUINO = {
    "library.properties": "library.properties",
    "src/{name}.h": "model.h",
    "src/{name}.c": "model.c",
    "examples/Label/Label.ino": "sketch.ino",
    "extras/example.c": "example.c",
}


def _text(name: str) -> str:
    """Write a name as a C string.

    All but letters, digits and a few signs are octal, which neither trigraphs nor comments can touch.
    """
    return '"' + re.sub(rb"[^\w .,:+()-]", lambda found: b"\\%03o" % found[0][0], name.encode()).decode() + '"'


def _number(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    if not np.isfinite(value):
        raise HarjaxError("The model has a weight that is not finite, so it cannot be exported. Train it again.")
    return f"{np.float32(value if abs(float(value)) > 1e-37 else 0)!s}f"


def _initialiser(values: Any) -> str:
    return "{" + ", ".join(map(_initialiser, values)) + "}" if isinstance(values, list) else _number(values)


def _definition(constant: Table | Record) -> str:
    """Write one constant as C."""
    if isinstance(constant, Record):
        return f"static const {constant.declaration} = {_initialiser(constant.values)};"
    values = np.asarray(constant.values(), np.float32 if constant.kind == "float" else int)
    if values.size != constant.size:
        raise HarjaxError(f"The model is damaged: it has {values.size} values where its config gives {constant.size}.")
    items = [_number(value) for value in values.ravel()]
    if constant.kind == "invariant":
        items = [_initialiser([row[0], row[1:4], row[4:]]) for row in values.tolist()]
    lines = textwrap.wrap(", ".join(items), 118, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join([f"static const {constant.kind} {constant.name}[] = {{", *lines, "};"])


def _csv_cell(name: str) -> str:
    row = io.StringIO()
    csv.writer(row, lineterminator="\n").writerow([spreadsheet_text(name)])
    return row.getvalue()[:-1]


class Sources:
    """Fills in the templates for one program. `name` begins each of its public names."""

    def __init__(
        self,
        program: Program,
        name: str,
        unit: Unit,
        rate: float,
        channels: Sequence[str],
        labels: Sequence[str],
        arduino: bool = False,
    ) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
            raise HarjaxError(f"--name takes up to 40 letters, digits and underscores, from a letter on; got '{name}'.")
        self.header = f"{name}.h" if arduino else "model.h"  # a sketch finds a library by the name of its header
        self._paths = {path.format(name=name): template for path, template in (_ARDUINO if arduino else _PLAIN).items()}
        loader = jinja2.PackageLoader("harjax.firmware", "c")
        self._templates = jinja2.Environment(
            loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
        )
        self._templates.filters |= {"text": _text, "number": _number}
        self._context = {
            "name": name,
            "header": self.header,
            "NAME": name.upper(),
            "unit": unit,
            "rate": float(rate),
            "int8": program.int8,
            "blocks": program.blocks,
            "templates": program.templates,
            "sizes": {key: f"({_number(size)})" if size < 0 else _number(size) for key, size in program.sizes.items()},
            "channel_count": len(channels),
            "fields": [f"{kind} {field}" + (f"[{count}]" if count else "") for kind, field, count in program.fields],
            "definitions": list(map(_definition, program.constants)),
            "members": program.calls,
            "channel_names": channels,
            "label_names": labels,
            "label_cells": list(map(_csv_cell, labels)),
        }

    def files(self) -> dict[str, bytes]:
        """Give the content of each file of the export, by its path."""
        return {path: self.text(template).encode() for path, template in self._paths.items()}

    def write(self, folder: Path, *templates: str) -> None:
        """Put the model and further files into a folder, to be compiled there."""
        for template in ("model.h", "model.c", *templates):
            path = folder / (self.header if template == "model.h" else template)
            with naming(path):
                path.write_bytes(self.text(template).encode())

    def text(self, template: str) -> str:
        """Give the file that a template makes."""
        return self._templates.get_template(template).render(self._context)
