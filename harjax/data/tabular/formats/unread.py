"""Naming the formats that harjax does not read, with what to do instead."""

import codecs
import re

from harjax.data.tabular.formats.file import File, inner_name

_EXPORT = "Export it as CSV with the program that wrote it."

# How each format begins, its name, and the remedy.
_KNOWN = (
    (rb"(?s).{8}\.FIT", "a FIT file of a sports watch", "Convert it to CSV with Garmin's FitCSVTool."),
    (rb"SQLite format 3", "an SQLite database", "Export its table as CSV."),
    (rb"Obj\x01", "an Avro file, such as Empatica's EmbracePlus writes", "Convert it to CSV."),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "Save it as Parquet."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", "Save it as Parquet or CSV."),
    (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "a file of R", "Save it there with write.csv."),
    (rb"\$FL[23]", "a file of SPSS", _EXPORT),
    (rb"TDSm", "a TDMS file of LabVIEW", _EXPORT),
    (rb"XDF:", "an XDF file of Lab Streaming Layer", "Save its stream of motion as CSV, with pyxdf."),
    (rb"\x02P", "a C3D file of motion capture", _EXPORT),
    (rb"#ROSBAG|\x89MCAP", "a recording of ROS", "Export its topic as CSV."),
    (rb"(?s)RIFF|.{4}ftyp|\x89PNG|\xff\xd8\xff|%PDF", "a film, sound, picture or document", "Check data.path."),
    (rb"7z\xbc\xaf|Rar!", "a 7z or RAR archive", "Unpack it."),
    (rb"MATLAB \d", "a file of MATLAB", "Give it the ending .mat."),
    (rb"\x89HDF", "an HDF5 file", "Give it the ending .h5."),
    (rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|ANNOTATION_DOCUMENT)", "XML", "Export it as CSV."),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")  # no text has these; some devices pad theirs with zeros


def why_unread(file: File) -> str | None:
    """Say what a file is and what to do with it, or give None if it may be a text table."""
    if inner_name(file.name).endswith(".eaf"):
        return f"{file.origin} holds ELAN's annotations, and no signal. Give it as data.intervals."
    for beginning, name, remedy in _KNOWN:
        if re.match(beginning, file.head):
            return f"{file.origin} is {name}, and not a table that harjax reads. {remedy}"
    is_wide_text = file.config.encoding or file.head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not is_wide_text and len(_CONTROL.findall(file.head)) > len(file.head) / 32:
        return f"{file.origin} is in a binary format that harjax does not read, or is damaged. {_EXPORT}"
    return None
