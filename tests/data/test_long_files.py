"""Reading a file in pieces gives what reading it whole does."""

import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, project, read, swept, synthetic

from harjax import load_model
from harjax.data.tabular import even_sampling, long_files


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return load_model(swept(project(tmp_path_factory.mktemp("long"), unit="sample", sweep={})).path)


def random_file(path, rng):
    """Two people, with dropped rows, gaps, swaps and empty cells, on one of several clocks."""
    frame = synthetic(("ann", "bo"), length=700, seed=rng.integers(99))
    frame["time"] = frame.time * rng.choice([1, 1, 0.5]) + 5 * (rng.random(len(frame)) < 0.001).cumsum()
    clock = rng.choice(["seconds", "milliseconds", "dates", "summer", "midnight", "none"])
    start = pd.Timestamp("2024-10-27 00:59:45" if clock == "summer" else "2024-03-04 22:59:45", tz="UTC")
    dates = (start + pd.to_timedelta(frame.time, unit="s").dt.round("ms")).dt.tz_convert("Europe/Paris")
    times = {"seconds": frame.time.round(3), "milliseconds": (1000 * frame.time).round(), "dates": dates}
    times |= {"summer": dates.dt.tz_localize(None), "midnight": dates.dt.strftime("%H:%M:%S.%f")}
    frame.loc[rng.integers(9, len(frame) - 9, 20), "acc_y"] = np.nan
    if clock == "none":
        frame = frame.drop(columns="time")
    else:
        frame = frame.assign(time=times[clock])
        if clock in ("summer", "midnight"):
            frame = frame[frame.subject == "ann"]
        order = np.flatnonzero(rng.random(len(frame)) > 0.003 * (clock != "summer"))
        for at in rng.integers(len(order) - 2, size=20 * (clock == "seconds")):
            order[[at, at + 1]] = order[[at + 1, at]]
        frame = frame.iloc[order]
    frame.to_csv(path, index=False)
    return {"rate": 50} if clock == "none" else {}


@pytest.mark.parametrize("seed", range(12))
def test_pieces_give_the_same_signal_and_labels_as_the_whole(seed, model, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    keys = random_file(tmp_path / "a.csv", rng)
    monkeypatch.setattr(even_sampling, "BLOCK", 400)
    whole = read(tmp_path / "a.csv", **keys)
    labels = [model.predict(tmp_path / "a.csv", **keys, segments=merged) for merged in (False, True)]

    for name, value in {"LONG_BYTES": 0, "PIECE_BYTES": int(rng.integers(15_000, 60_000)), "MARGIN": 50}.items():
        monkeypatch.setattr(long_files, name, value)
    monkeypatch.setattr("harjax.data.readers.folder.Folder.sheets", None)  # so that it cannot be read whole
    pieces = read(tmp_path / "a.csv", **keys)
    assert (pieces.subjects, list(pieces.bounds), list(pieces.labels)) == (
        whole.subjects,
        list(whole.bounds),
        list(whole.labels),
    )
    assert pieces.notes.counts == whole.notes.counts
    np.testing.assert_allclose(pieces.signal, whole.signal, atol=1e-4)
    for merged, expected in enumerate(labels):
        pd.testing.assert_frame_equal(
            model.predict(tmp_path / "a.csv", **keys, segments=bool(merged)), expected, rtol=0, atol=1e-4
        )


def test_far_too_much_data_is_thinned_evenly_and_keeps_a_rare_class(tmp_path, monkeypatch):
    monkeypatch.setattr("harjax.data.thinning._PIECE", 50)
    frame = synthetic(("ann", "bo"), length=1000)
    frame.loc[1210:1220, "label"] = "trip"
    frame.to_csv(tmp_path / "a.csv", index=False)
    data = read(tmp_path / "a.csv", max_samples=1500)
    assert len(data.signal) < 1700
    assert (data.labels == data.classes.index("trip")).sum() == 11
    weighted = dict(zip(data.classes, np.bincount(data.labels, data.weights)))
    assert weighted == pytest.approx(frame.label.value_counts().to_dict(), rel=0.03)
    for subject, origin, first in zip(data.subjects, data.origins, data.bounds):
        row = frame[(frame.subject == subject) & np.isclose(frame.time, origin)]
        np.testing.assert_allclose(data.signal[first], row[CHANNELS].iloc[0], atol=1e-6)
