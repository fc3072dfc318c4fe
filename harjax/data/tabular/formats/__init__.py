"""One file as tables, whatever its format.

Each format is a module with `read(file) -> Tables | None`, which gives None for a file that is of another format.
"""

from collections.abc import Callable
from importlib import import_module

from harjax.data.tabular.formats.file import File, Tables, inner_name
from harjax.data.tabular.formats.unread import why_unread
from harjax.data.tabular.table import NoData, Table

# The endings that are looked for in a folder. Those of a later row are read only if no earlier file holds a signal.
TABLES = (".csv", ".tsv", ".parquet", ".pq", ".cwa", ".gt3x")
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
PLAIN = (".txt", ".dat")
OTHERS = (".json", ".npy", ".npz", ".bin", ".mat", ".h5", ".hdf5", ".hdf", ".edf", ".bdf", ".ts")
LOOKED_FOR = TABLES + WORKBOOKS + PLAIN + OTHERS
CONTAINERS = (*WORKBOOKS, ".npz", ".mat", ".h5", ".hdf5", ".hdf")  # a pattern may name the tables inside these

# Each format's module, with the endings for which it is tried. With none, it is tried for any file.
FORMATS: dict[str, tuple[str, ...]] = {
    "parquet": (".parquet", ".pq"),
    "loggers": (".cwa", ".bin"),
    "actigraph": (".gt3x",),
    "arrays": (".npy", ".npz"),
    "matlab": (".mat",),
    "hdf5": (".h5", ".hdf5", ".hdf", ".mat"),
    "edf": (".edf", ".bdf"),
    "takes_as_lines": (".ts",),
    "edge_impulse": (".json",),
    "microbit": (".json",),
    "workbook": (),
    "empatica": (".csv",),
}


def open_tables(file: File) -> Tables:
    """Give the file's table by its name, or those of a workbook's several sheets as FILE/SHEET."""
    for name, endings in FORMATS.items():
        if not endings or inner_name(file.name).endswith(endings):
            read: Callable[[File], Tables | None] = import_module(f"{__name__}.{name}").read
            tables = read(file)
            if tables:
                return tables
    if inner_name(file.name).endswith(".json"):
        raise NoData(f"{file.origin} is JSON of neither Edge Impulse nor micro:bit CreateAI. Export it as CSV.")
    reason = why_unread(file)
    if reason:
        raise NoData(reason)

    def text() -> Table:
        return file.as_text(file.plain_path or file.content, file.origin)

    return {file.name: text}
