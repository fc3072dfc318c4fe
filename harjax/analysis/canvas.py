"""What all figures share: size, colours, and keeping users' text as text."""

import base64
import functools
import io
import warnings
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure

# From the Okabe-Ito palette, which colour-blind readers can tell apart. Marker shapes differ too.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
GREY = "#999999"
NARROW = 3.7  # inches, which fill a phone's screen with text of 12 pixels
WIDE = 9.0


class NothingToPlot(Exception):
    """The run lacks what this figure needs."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Give the picture, so that a notebook shows it without pyplot."""
        return saved(self, "png", dpi=72)


@functools.cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    wide = ("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Arial Unicode MS")
    return ["DejaVu Sans", *(name for name in wide if name in installed), "sans-serif"]


def style(width: float = WIDE) -> Any:
    """Give a context in which figures have the common look, and this width in inches."""
    spines = {"axes.spines.top": False, "axes.spines.right": False}
    settings: Any = {"font.family": _fonts(), "font.size": 9, "legend.frameon": False, "svg.fonttype": "none"} | spines
    return mpl.rc_context(settings | {"text.usetex": False, "svg.hashsalt": "harjax", "figure.figsize": (width, 3)})


def narrow() -> bool:
    """Say whether figures are being drawn for a phone's screen."""
    return bool(mpl.rcParams["figure.figsize"][0] < WIDE)


def canvas(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """Make a figure of the usual width and `height` inches, and give it with its axes."""
    figure = _Figure(figsize=(mpl.rcParams["figure.figsize"][0], height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def text(value: object, limit: int = 28) -> str:
    """Give text for a plot, shortened in the middle and with no dollar sign that could start a formula."""
    shown = "".join(character for character in str(value) if character.isprintable())
    shown = shown if len(shown) <= limit else f"{shown[: limit // 2]}…{shown[1 - limit // 2 :]}"
    return shown.replace("$", r"\$")


def saved(figure: Figure, format: str, **options: Any) -> bytes:
    """Give the bytes of a figure in a format such as `png` or `svg`."""
    buffer = io.BytesIO()
    with style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in SVG the browser supplies the glyphs
        figure.savefig(buffer, format=format, **options)
    return buffer.getvalue()


def data_url(figure: Figure) -> str:
    """Give a figure as an address that holds its SVG, so that a page needs no other file."""
    svg = saved(figure, "svg", dpi=150, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
