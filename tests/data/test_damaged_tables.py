"""A damaged table is read rightly or refused. It never makes a class, a subject or a shifted channel."""

import json
import os
import re

import helpers
import numpy as np
import pytest
from helpers import synthetic

from harjax import HarjaxError
from harjax.data.overview import overview
from harjax.data.tabular import long_files

FRAME = synthetic(("ann", "bo"), ("walk", "walk_up", "run"), 25).iloc[:, :6]
FRAME[["acc_x", "acc_y", "acc_z"]] += [100, 200, 300]  # so that a shifted value shows
ROUNDS = int(os.environ.get("HARJAX_FUZZ_ROUNDS", 120))


@pytest.fixture(autouse=True, params=["whole", "in pieces"])
def reader(request, monkeypatch):
    if request.param == "in pieces":
        for name, value in {"LONG_BYTES": 0, "PIECE_BYTES": 2000, "MARGIN": 10}.items():
            monkeypatch.setattr(long_files, name, value)


def read(path):
    """Read it, and word all that would be said about it."""
    data = helpers.read(path)
    json.dumps(overview(data))
    return data


def mutated(rng):
    frame = FRAME[rng.permutation(FRAME.columns)]
    separator = rng.choice([",", ";", "\t"])
    lines = frame.to_csv(index=False, sep=separator).splitlines()
    row, other = rng.integers(1, len(lines), 2)
    fields = lines[row].split(separator)
    at = rng.integers(len(lines[row]))
    kind = rng.choice(
        ["lost field", "lost separator", "cut row", "quote", "two quotes", "cut file", "split", "joined", "twice"]
    )
    if kind == "lost field":
        del fields[rng.integers(len(fields))]
        lines[row] = separator.join(fields)
    elif kind == "lost separator":
        lines[row] = lines[row][:at] + lines[row][at:].replace(separator, "", 1)
    elif kind in ("cut row", "split"):
        at = min(at, lines[row].rindex(separator))
        lines[row] = lines[row][:at] + f"\n{lines[row][at:]}" * (kind == "split" and separator in lines[row][:at])
    elif kind in ("quote", "two quotes"):
        lines[row] = f'{lines[row][:at]}"{lines[row][at:]}'
        lines[other] += '"' * (kind == "two quotes")
    elif kind == "joined":
        lines[row : row + 2] = ["".join(lines[row : row + 2])]
    elif kind == "twice":
        lines.insert(row, lines[row])
    text = "\n".join(lines)
    return kind, text[: -rng.integers(1, 40)] if kind == "cut file" else text + "\n"


def test_no_mutation_is_misread(tmp_path):
    rng, outcomes = np.random.default_rng(0), []
    for number in range(ROUNDS):
        kind, text = mutated(rng)
        (tmp_path / "a.csv").write_text(text)
        try:
            data = read(tmp_path / "a.csv")
        except HarjaxError as error:
            assert "row" in str(error), (number, kind, error)
            continue
        means = {channel.name: column for channel, column in zip(data.channels, data.signal.T)}
        assert set(data.classes) == set(FRAME.label), (number, kind)
        assert set(data.subjects) == {"ann", "bo"}, (number, kind)
        assert len(means) == 3, (number, kind)
        assert 148 <= len(data.signal) <= 150, (number, kind)
        assert all(abs(mean[:-1] - FRAME[name].mean()).max() < 9 for name, mean in means.items()), (number, kind)
        outcomes.append(kind)
    assert {"lost field", "cut row", "cut file"} <= set(outcomes)


def test_random_bytes_give_a_result_or_a_message(tmp_path):
    rng, clean = np.random.default_rng(1), FRAME.to_csv(index=False).encode()
    refused = 0
    for _ in range(ROUNDS):
        content = bytearray(clean[: rng.choice([60, 300, len(clean)])])
        for at in rng.integers(len(content), size=rng.integers(1, 12)):
            content[at : at + rng.integers(3)] = (
                rng.choice([*b',;\t"\n\r #:-.e/', *rng.bytes(4)], rng.integers(4)).astype("u1").tobytes()
            )
        (tmp_path / "a.csv").write_bytes(content)
        try:
            assert np.isfinite(read(tmp_path / "a.csv").signal).all()
        except HarjaxError:
            refused += 1
    assert 0 < refused < ROUNDS


def test_row_names_before_a_column_with_no_name_are_no_damage(tmp_path):
    header, *rows = FRAME.to_csv().splitlines()
    (tmp_path / "a.csv").write_text("\n".join([header, *(f"{i + 1},{row}" for i, row in enumerate(rows))]))
    (tmp_path / "clean.csv").write_text(FRAME.to_csv(index=False))
    np.testing.assert_array_equal(read(tmp_path / "a.csv").signal, read(tmp_path / "clean.csv").signal)


@pytest.mark.parametrize("last", ["acc_z", "label"])
def test_short_rows_are_counted_with_their_lines(last, tmp_path):
    lines = FRAME[[*FRAME.columns.drop(last), last]].to_csv(index=False).splitlines()
    for row in (40, 90):
        lines[row] = lines[row].split(",", 1)[1]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    data = read(tmp_path / "a.csv")
    assert "rows 41, 91: 2 short or cut rows skipped" in data.notes.warnings[0]
    assert data.notes.counts["skipped_rows"] == 2


def test_rows_that_leave_out_an_empty_label_and_a_note_of_two_lines_are_no_damage(tmp_path):
    frame = FRAME[[*FRAME.columns.drop("label"), "label"]].replace("run", "")
    (tmp_path / "a.csv").write_text(frame.to_csv(index=False).replace(",\n", "\n"))
    assert (read(tmp_path / "a.csv").labels < 0).sum() == 50
    FRAME.assign(note=["loose\nstrap", *[""] * 149]).to_csv(tmp_path / "a.csv", index=False)
    assert len(read(tmp_path / "a.csv").signal) == 150


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (
            "a.eaf",
            '<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT>\n</ANNOTATION_DOCUMENT>\n',
            "Give it as data.intervals",
        ),
        ("a.xml", '<?xml version="1.0"?>\n<HealthData/>\n', "is XML"),
        ("a.csv", "time,acc_x\n", "is empty"),
        ("a.csv", "", "is empty"),
    ],
)
def test_a_file_with_no_table_is_named_for_what_it_is_and_nobody_is_told_to_delete_it(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(HarjaxError, match=cause) as refused:
        read(tmp_path / name)
    assert not re.search("remove|delete", str(refused.value).replace(str(tmp_path), ""), re.IGNORECASE)
