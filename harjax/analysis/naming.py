"""Names that tell runs and datasets apart, and what each run's model was given."""

from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

import yaml

from harjax.errors import HarjaxError, listing
from harjax.runs.model_files import stored_members
from harjax.runs.stored import StoredRun

_EXTRA_INPUTS = {"input.invariants": "invariants", "input.features": "features", "input.fusion": "orientation"}


def _shortest_tails(paths: Sequence[Sequence[str]]) -> list[str]:
    """Give each path from the last folder on that tells it from the others which end alike."""
    names = []
    for parts in paths:
        size = 1
        while size < len(parts) and any(other[-size:] == parts[-size:] and other != parts for other in paths):
            size += 1
        names.append("/".join(parts[-size:]))
    return names


def _numbered(names: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} ({seen[name]})" if seen[name] > 1 else name)
    return numbered


def run_names(runs: Sequence[StoredRun]) -> list[str]:
    """Name runs by their folders."""
    return _numbered(_shortest_tails([run.folder.path.resolve().parts for run in runs]))


def data_path(run: StoredRun) -> tuple[str, ...]:
    """Give a public dataset's name, or the parts of the path of a user's own, without its endings."""
    settings = run.info.settings
    if settings["data.name"] not in ("csv", "phyphox", "sensor_logger"):
        return (" ".join(filter(None, [settings["data.name"], settings.get("data.task")])),)
    try:
        path = PurePath(yaml.safe_load((run.folder.path / "config.yaml").read_bytes())["data"]["path"])
        return (*path.parent.parts, path.name.partition(".")[0])
    except (OSError, KeyError, TypeError, yaml.YAMLError):
        return ("data from Python",)


def dataset_names(runs: Sequence[StoredRun]) -> list[str]:
    """Give each run's dataset a name. Those that are read from one path get the `data` keys in which they differ."""
    firsts: dict[tuple[str, str], StoredRun] = {}
    for run in runs:
        firsts.setdefault((run.info.data_hash, run.info.unit), run)
    plain = _shortest_tails(list(map(data_path, firsts.values())))
    names = []
    for name, run in zip(plain, firsts.values()):
        rivals = [other.info.settings for its_name, other in zip(plain, firsts.values()) if its_name == name]
        keys = [key for key in run.info.settings if key.startswith("data.")]
        differing = [key for key in keys if any(rival.get(key) != run.info.settings[key] for rival in rivals)]
        words = [name, *(f"{key.removeprefix('data.')}={run.info.settings[key]}" for key in differing[:2])]
        if len({unit for _, unit in firsts}) > 1:
            words.append(f"by {run.info.unit}")
        names.append(", ".join(words))
    by_dataset = dict(zip(firsts, _numbered(names)))
    return [by_dataset[run.info.data_hash, run.info.unit] for run in runs]


def title_of(run: StoredRun) -> str:
    """Give the title of a run's page: its folder, what it tried, and on what."""
    ran = {record.params.get("family") for record in run.records}
    families = [name for name in run.info.spaces if name in ran] or list(run.info.spaces)
    tried = " + ".join(families) if len(families) < 3 else f"{len(families)} families"
    return f"{run.name}: {tried} on {data_path(run)[-1]}"


def extra_inputs(run: StoredRun) -> str:
    """Say what the run's model is given besides the samples."""
    try:
        configs = [member["config"] for member in stored_members(run.folder.model)]
    except HarjaxError:
        configs = []
    if not configs:
        params = run.summary["best"]["params"]
        family = run.info.settings.get("sweep.families", {}).get(params.get("family"), {})
        configs = [run.info.settings | family | params]
    used = []
    for key, name in _EXTRA_INPUTS.items():
        if any(config.get(key) not in (None, False, [], "none") for config in configs):
            used.append(name)
    return f"samples and {listing(used)}" if used else "samples"
