"""Reading the recordings to label, through the training's readers, with the model's channels and rate."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from harjax.config.loading import read_config
from harjax.config.schema import written
from harjax.config.sections import DataConfig
from harjax.data.dataset import Notes, Recording
from harjax.data.matching import read_like
from harjax.data.overview import counted
from harjax.deploy.converting import conversion_for
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, listing

log = logging.getLogger("harjax")

Overrides = tuple[str | Mapping[str, Any], ...]


def reading_keys(runtime: Runtime, overrides: Overrides) -> DataConfig:
    """Give the `data` keys with which a model's training files were read, changed by some overrides."""
    if not overrides:
        return runtime.config.data
    trained = {key: value for key, value in runtime.stored.config.items() if key.startswith("data.")}
    config = read_config(trained | {"data.name": "csv"}, *overrides)
    others = [key for key, value in written(config).items() if not key.startswith(("data.", "model.name")) and value]
    refused = [*others, *(f"data.{key}" for key in ("path", "url", "task", "background") if getattr(config.data, key))]
    if refused:
        raise HarjaxError(f"Only the data keys that say how to read the new file can be set, not {listing(refused)}.")
    return config.data


def read_recordings(runtime: Runtime, source: Any, rate: float | None, keys: DataConfig) -> Iterator[Recording]:
    """Read a path or data in memory, as `reading_keys` say. A long file's recordings come in pieces.

    `rate` is that of data with no clock.
    """
    stored = runtime.stored
    notes = Notes()
    conversion = conversion_for(runtime, keys.units, notes.warn)
    search = runtime.axes_search(keys, notes.warn)
    keys = keys.model_copy(update={"rate": rate or keys.rate})
    pieces = read_like(source, keys, stored.channels, stored.rate, conversion, notes)
    yield from runtime.layout.unit.strata.joined(search.of(pieces))
    for warning in [*notes.warnings, *counted(notes)]:
        log.warning("%s", warning)
