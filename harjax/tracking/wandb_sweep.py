"""The study as a W&B Sweep. Its controller is local, so the server suggests nothing and Optuna steers."""

import contextlib
import logging
import os
from collections import defaultdict
from typing import Any

from harjax.config.merging import FAMILY
from harjax.runs.files import read_json, write_json
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo

log = logging.getLogger("harjax")

_METHODS = {"tpe": "bayes", "random": "random", "grid": "grid", "one_at_a_time": "grid"}


def _parameter(entries: list[Any]) -> dict[str, Any]:
    """Give a W&B parameter that covers the lists and ranges over which the families search one key."""
    listed = [value for entry in entries if isinstance(entry, list) for value in entry]
    ranges = [entry for entry in entries if not isinstance(entry, list)]
    if not ranges:
        return {"values": [value for i, value in enumerate(listed) if value not in listed[:i]]}

    numbers = [value for value in listed if isinstance(value, int | float)]
    low = min([entry["low"] for entry in ranges] + numbers)
    high = max([entry["high"] for entry in ranges] + numbers)
    step = ranges[0].get("step")
    if step and len(entries) == 1:
        return {"values": [round(low + i * step, 12) for i in range(round((high - low) / step) + 1)]}
    if all(entry.get("log") for entry in ranges) and low > 0:
        kind = "q_log_uniform_values" if isinstance(low, int) else "log_uniform_values"
    else:
        kind = "int_uniform" if isinstance(low, int) and isinstance(high, int) else "uniform"
    return {"distribution": kind, "min": low, "max": high}


def sweep_config(info: RunInfo, name: str) -> dict[str, Any]:
    """Describe the search as the config of a W&B Sweep."""
    searched = defaultdict(list)
    for space in info.spaces.values():
        for key, entry in space.items():
            searched[key].append(entry)
    parameters: dict[str, Any] = {FAMILY: {"values": list(info.spaces)}} if len(info.spaces) > 1 else {}
    for key, entries in searched.items():
        section, _, leaf = key.partition(".")
        parameters.setdefault(section, {"parameters": {}})["parameters"][leaf] = _parameter(entries)
    return {
        "name": name,
        "description": f"Steered by Optuna in harjax. The value is the mean validation {info.scoring.metric}.",
        "method": _METHODS[info.settings["sweep.sampler"]],
        "metric": {"name": "value", "goal": "maximize" if info.scoring.sign > 0 else "minimize"},
        "parameters": parameters,
        "controller": {"type": "local"},
    }


class WandbSweep:
    """`wandb.sweep` prints to standard output and cannot end a sweep, so this calls the functions beneath it."""

    def __init__(self, folder: RunFolder, info: RunInfo, place: dict[str, Any]) -> None:
        """`place` is the project and the entity."""
        self.folder = folder
        self.info = info
        self.place = place
        self.id: str | None = None

    def begin(self, name: str) -> None:
        """Register it, or take up the one that an earlier command registered. If that fails, `id` stays None."""
        former = {key: os.environ.get(key) for key in ("WANDB_PROJECT", "WANDB_ENTITY")}
        try:
            import wandb
            from wandb.apis.public.sweeps import _upsert_sweep

            self.api = wandb.Api(timeout=10)
            where = self.place | {"server": self.api.settings["base_url"]}
            stored = read_json(self.folder.wandb_sweep) if self.folder.wandb_sweep.exists() else {}
            if stored.get("where") == where:
                self.id = stored["id"]
            else:
                self.id = _upsert_sweep(self.api, sweep_config(self.info, name), **self.place)[0]["name"]
                write_json(self.folder.wandb_sweep, {"where": where, "id": self.id})
            self.set_state("RUNNING")
        except Exception as error:
            self.refused(error)
        finally:  # the client makes the sweep's project the default of this process
            for key, value in former.items():
                os.environ.pop(key, None)
                os.environ.update({key: value} if value else {})

    def refused(self, error: Exception) -> None:
        log.warning("W&B did not take the study as a Sweep (%.200s), so its trials are only a group.", error)
        self.id = None

    def set_state(self, state: Any) -> None:
        with contextlib.suppress(Exception):  # the state is only a label on the Sweeps page
            from wandb.apis.public.sweeps import _set_sweep_state

            if self.id:
                _set_sweep_state(self.api, self.id, state, **self.place)
