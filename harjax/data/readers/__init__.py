"""One file a format, each with `read(files, config, notes) -> Reading`."""

from typing import NamedTuple

_UCI = "https://archive.ics.uci.edu/static/public"
_FORDHAM = "https://www.cis.fordham.edu/wisdm/includes/datasets/latest"


class Format(NamedTuple):
    """Which module reads a dataset, and where its files come from."""

    module: str
    url: str = ""
    fetch: str = ""  # what to get by hand, where no address is known
    tasks: tuple[str, ...] = ()  # the first is the default
    published: tuple[str, int] | None = None  # a count in the notes, and what the whole dataset gives


FORMATS = {
    "watch": Format("watch"),
    "csv": Format("tables", fetch="your file or folder"),
    "phyphox": Format("tables", fetch="the export"),
    "sensor_logger": Format("tables", fetch="the export"),
    "hasc": Format(
        "hasc",
        fetch="the HASC Tool sample project from hasc.jp",
        tasks=("all", "segmented", "joined", "probes"),
        published=("rows", 1_345_544),
    ),
    "hapt": Format(
        "hapt",
        f"{_UCI}/341/smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
        tasks=("published", "si"),
        published=("rows", 1_122_772),
    ),
    "uci_har": Format(
        "uci_har", f"{_UCI}/240/human+activity+recognition+using+smartphones.zip", published=("rows", 10_299)
    ),
    "dsa": Format("dsa", f"{_UCI}/256/daily+and+sports+activities.zip", published=("rows", 1_140_000)),
    "wisdm": Format("wisdm", f"{_FORDHAM}/WISDM_ar_latest.tar.gz", published=("rows", 1_098_207)),
    "actitracker": Format("wisdm", f"{_FORDHAM}/WISDM_at_latest.tar.gz", published=("rows", 2_980_765)),
    "opportunity": Format(
        "opportunity",
        f"{_UCI}/226/opportunity+activity+recognition.zip",
        tasks=("gestures", "locomotion"),
        published=("test_rows", 118_750),
    ),
    "skoda": Format("skoda", fetch="right_classall_clean.mat of the Skoda Mini Checkpoint dataset"),
    "unimib": Format("unimib", fetch="the UniMiB SHAR archive", tasks=("acc", "adl", "fall")),
    "realworld": Format("realworld", fetch="the RealWorld (HAR) archive of the University of Mannheim"),
}
