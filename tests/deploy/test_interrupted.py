"""Exports and fine-tunings that a full disk or a kill ends, and that are tried again."""

import errno
import json
import os
import resource
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import CHANNELS, ROOT, takes

import harjax as hx
from harjax import HarjaxError, load_model

TAKES = ROOT / "tests/format_3/takes"
TUNED = ROOT / "tests/format_3/tuned"


@contextmanager
def disk_for(size):
    """No file can grow beyond so many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def dead_process():
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        return process.pid


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr("harjax.deploy.c_export.c_compiler", lambda: None)


def test_a_full_disk_names_the_file_and_leaves_the_earlier_export(no_compiler, tmp_path):
    load_model(TAKES).export("c", tmp_path)
    before = files_in(tmp_path)
    tuned = load_model(TUNED)
    with pytest.raises(OSError, match=r"model\.c") as failure, disk_for(20_000):
        tuned.export("c", tmp_path)
    assert failure.value.errno == errno.EFBIG
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize(("format", "renames"), [("c", 1), ("c", 2), ("c", 4), ("onnx", 1), ("onnx", 2), ("coreml", 2)])
@pytest.mark.long
def test_an_export_that_was_killed_between_its_renames_can_be_tried_again(
    format, renames, earlier, no_compiler, tmp_path, monkeypatch
):
    if earlier:
        load_model(TAKES).export(format, tmp_path)
    replace, done = Path.replace, []

    def fatal(draft, path):
        if tmp_path in Path(path).parents:
            done.append(path)
        if len(done) > renames:
            shutil.copy(draft, str(draft).replace(f".{os.getpid()}.", f".{dead_process()}."))
            raise KeyboardInterrupt
        return replace(draft, path)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Path, "replace", fatal)
        load_model(TUNED).export(format, tmp_path)
    (sidecar,) = tmp_path.glob("model*.json")
    assert "interrupted" in json.loads(sidecar.read_text())["warning"]

    load_model(TAKES).export(format, tmp_path)
    assert json.loads(sidecar.read_text())["warning"] is None
    assert not list(tmp_path.rglob(".*"))


def test_a_file_that_was_edited_after_an_interrupted_export_is_not_replaced(no_compiler, tmp_path):
    model = load_model(TAKES)
    model.export("c", tmp_path)
    (tmp_path / "model.c.json").unlink()
    model.export("c", tmp_path)  # the files are as they would be written

    (tmp_path / "model.c.json").unlink()
    (tmp_path / "model.h").write_text("mine")
    with pytest.raises(HarjaxError, match=r"model\.h is not as harjax exported it"):
        model.export("c", tmp_path)


def test_fine_tuning_names_its_output_on_a_full_disk_and_clears_what_a_kill_left(tmp_path):
    frame = takes("y").drop(columns=CHANNELS[3:])
    with pytest.raises(OSError, match="adapted"), disk_for(20_000):
        hx.fine_tune(TAKES, frame, output=tmp_path / "adapted")
    assert not list(tmp_path.iterdir())

    (tmp_path / f".adapted.{dead_process()}.partial/model").mkdir(parents=True)
    (tmp_path / ".adapted.notes").mkdir()
    hx.fine_tune(TAKES, frame, output=tmp_path / "adapted")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".adapted.notes", "adapted"]
