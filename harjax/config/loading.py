"""From a file, a shipped name or a mapping, through `extends` and overrides, to a validated config."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harjax.config import yaml_text
from harjax.config.database_url import hide_password
from harjax.config.merging import CODE_KEYS, FAMILIES, SPACE, Flat, flatten, overlay
from harjax.config.schema import Config, written
from harjax.config.shipped_files import shipped_configs
from harjax.config.space import checked
from harjax.errors import HarjaxError, suggest

Source = str | os.PathLike[str] | Mapping[str, Any] | Config

_MAX_ANCESTORS = 20
_VERBATIM = ("output", "data.path", "data.pattern", "data.intervals", "data.url", "sweep.storage")


def _find(name: str, folder: Path, child: Path | None = None) -> Path:
    """Give the path of a file in `folder`, or else of a shipped config. A `child` never extends itself."""
    path = folder / Path(name).expanduser()
    shipped = shipped_configs()
    if path.is_file() and path.resolve() != child:
        return path
    stem = name.removeprefix("configs/").removesuffix(".yaml")
    if stem in shipped:
        return shipped[stem]
    raise HarjaxError(f"No config file '{name}', and no shipped config of that name. {suggest(stem, shipped)}")


def _anchored(layer: Flat, folder: Path) -> Flat:
    """Make input paths absolute, looking beside the config file first."""

    def absolute(text: str) -> str:
        path = Path(text).expanduser()
        return os.path.abspath(folder / path if (folder / path).exists() else path)

    def code(name: Any) -> Any:
        if isinstance(name, list):
            return list(map(code, name))
        file, _, member = str(name).rpartition(":")
        return f"{absolute(file)}:{member}" if file.endswith(".py") else name

    for key in ("data.path", "data.intervals"):
        if isinstance(layer.get(key), str | os.PathLike):
            layer[key] = absolute(layer[key])
    for key, value in layer.items():
        if key.startswith(FAMILIES) and value:
            families = value.values() if key == FAMILIES else [value]
            for family in families:
                _anchored(family, folder)
    space = layer.get(SPACE, {})
    for key in CODE_KEYS:
        for holder, name in ((layer, key), (layer, f"{SPACE}.{key}"), (space, key)):
            if name in holder:
                holder[name] = code(holder[name])
    return layer


def _inherit(layer: Flat, ancestors: tuple[Path, ...]) -> Flat:
    """Lay a file's keys over those of the config that it extends. `ancestors` are the files that led here."""
    child = ancestors[-1] if ancestors else None
    folder = child.parent if child else Path()
    base: Flat = {}
    parent = layer.pop("extends", None)
    if parent is not None:
        base = _read(_find(str(parent), folder, child), ancestors)
        base.pop("output", None)  # a child must not write into its parent's run
    return overlay(base, _anchored(layer, folder))


def _read(path: Path, ancestors: tuple[Path, ...] = ()) -> Flat:
    if path.resolve() in ancestors or len(ancestors) > _MAX_ANCESTORS:
        raise HarjaxError(f"{path}: 'extends' goes round in a circle, or more than {_MAX_ANCESTORS} files deep.")
    return _inherit(flatten(yaml_text.read(path)), (*ancestors, path.resolve()))


def _override(item: str | Mapping[str, Any]) -> Flat:
    """Read one override, which is `key=value` or a mapping."""
    if isinstance(item, Mapping):
        return flatten(item)
    key, equals, text = item.partition("=")
    if not equals:
        raise HarjaxError(f"'{hide_password(item)}' is not an override. Write key=value, as in train.epochs=5.")
    if key in _VERBATIM and text not in ("", "null") and text[0] not in "'\"":
        return {key: text}
    return flatten({key: yaml_text.parse(text, f"The value of {key}")})


def _given(layers: list[Flat], *keys: str) -> Flat:
    """Give the latest value that the overrides have for each of these keys."""
    found: Flat = {}
    for layer in layers:
        found |= {key: layer[key] for key in keys if key in layer}
    return found


def read_config(source: Source, *overrides: str | Mapping[str, Any]) -> Config:
    """Read a config with all that it extends, apply the overrides in order, and validate it."""
    origin = ""
    if isinstance(source, Config):
        flat = written(source)
    elif isinstance(source, Mapping):
        flat = _inherit(flatten(source), ())
    else:
        path = _find(os.fspath(source), Path())
        flat = {"output": f"runs/{path.stem}"} | _read(path)
        origin = f"{os.fspath(source)}: "
    layers = [_anchored(_override(item), Path()) for item in overrides]
    # A new model or dataset clears the old one's keys, so it goes first whatever the order given.
    flat = overlay(flat, _given(layers, "model.name", "data.name"))
    for layer in layers:
        flat = overlay(flat, layer)
    # These two go last, so that an override of `sweep.trials` or `window.length` beside them does not drop them.
    flat |= _given(layers, "sweep.budget", "window.seconds")
    try:
        config = checked(flat)
    except HarjaxError as error:
        raise HarjaxError(f"{origin}{error}") from None
    return config
