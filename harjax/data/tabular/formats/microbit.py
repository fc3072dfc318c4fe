"""The data samples of micro:bit CreateAI: one file of actions, each with its takes. It states no rate."""

import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import NoData, frame_table
from harjax.errors import HarjaxError


def read(file: File) -> Tables | None:
    """Read all the takes as one table, or give None if the file is other JSON."""
    actions = file.json.get("gestureData") if isinstance(file.json, dict) else file.json
    if not isinstance(actions, list):
        return None
    if not any(isinstance(action, dict) and "recordings" in action for action in actions):
        return None
    try:
        takes = []
        for action in actions:
            for number, take in enumerate(action["recordings"], 1):
                frame = pd.DataFrame({f"acc_{axis} (g)": take["data"][axis] for axis in "xyz"})
                takes.append(frame.assign(label=str(action["name"]), recording=f"{action['name']} {number}"))
    except (ValueError, KeyError, TypeError) as error:
        raise HarjaxError(f"{file.origin} is not as micro:bit CreateAI writes it ({error!r}).") from None
    if not takes:
        raise NoData(f"{file.origin} is empty: none of its actions has a recording.")
    return file.only(frame_table(pd.concat(takes), file.origin))
