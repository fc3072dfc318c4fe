"""What differs between operating systems, from end to end. `.ci/wine` runs this file on Windows' Python too."""

import json
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

from harjax import load_run
from harjax.layers import kernels
from harjax.runs.stored import read_run, write_tables
from harjax.shell import command_line, words_of

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("platforms")]

ON_WINDOWS = sys.platform == "win32"
LABELS = ("ходьба", "走る")
NARROW_CONSOLE = {"PYTHONIOENCODING": "cp437", "PYTHONUTF8": "0"}


def started(*words, **options):
    command = [sys.executable, "-m", "harjax", *map(str, words)]
    return subprocess.Popen(command, env=os.environ | NARROW_CONSOLE, **options)


def harjax(*words, given=b""):
    process = started(*words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    output, errors = process.communicate(given)
    assert process.returncode == 0, errors.decode(errors="replace")
    return output.decode(), errors.decode(errors="replace")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    rng = np.random.default_rng(0)
    seconds = np.arange(600) / 20
    parts = []
    for person in range(4):
        for hertz, label in enumerate(LABELS, 1):
            axes = {axis: np.sin(2 * np.pi * hertz * seconds) + rng.normal(0, 0.1, 600) for axis in ("ax", "ay", "az")}
            parts.append(pd.DataFrame({"subject": person, "label": label, "time": seconds + 60 * hertz, **axes}))
    path = tmp_path_factory.mktemp("данные и 数据") / "мои записи.csv"
    pd.concat(parts).to_csv(path, index=False)
    return path


def sweep_of(table, output, *keys):
    return ["sweep", "best", "data.name=csv", f"data.path={table}", f"output={output}", "split.folds=3", *keys]


@pytest.fixture(scope="module")
def run(table):
    output = table.with_name("прогон 1")
    harjax(*sweep_of(table, output, "sweep.trials=2", "sweep.budget=null", "wandb.mode=offline"))
    return output


def test_the_kernels_are_built():
    assert kernels.obstacle() is None


def test_a_sweep_ends_with_its_report(run):
    assert LABELS[0] in (run / "report.html").read_text("utf-8")


def test_predict_and_stream_give_the_labels_in_utf8(run, table):
    for output, _ in (harjax("predict", run, table), harjax("stream", run, given=table.read_bytes())):
        rows = pd.DataFrame(line.split(",") for line in output.splitlines())
        assert "\r" not in "".join(rows.iloc[-1])
        assert set(LABELS) <= set(rows.to_numpy().ravel())


def test_the_c_export_is_checked(run):
    harjax("export", run, "--format", "c", "--output", run.with_name("код C"))
    assert json.loads((run.with_name("код C") / "model.c.json").read_bytes())["labels_agreeing"] > 0.99


def test_the_onnx_export_is_checked(run):
    pytest.importorskip("jax2onnx")
    harjax("export", run, "--format", "onnx", "--output", run.with_name("модель.onnx"))
    assert run.with_name("модель.onnx").stat().st_size > 1000


def test_fine_tuning_writes_a_run(run, table):
    harjax("fine-tune", run, table, "--output", run.with_name("новый"))
    assert (run.with_name("новый") / "model/model.json").is_file()


def test_a_table_that_is_open_in_another_program_stops_nothing(run, caplog, monkeypatch):
    if not ON_WINDOWS:
        replace = os.replace

        def refusing(old, new):
            if str(new).endswith(".csv"):
                raise PermissionError(13, "Access is denied")
            replace(old, new)

        monkeypatch.setattr(os, "replace", refusing)
    stored = read_run(run)
    (run / "summary.json").unlink()
    with (run / "trials.csv").open():
        write_tables(stored.folder, stored.info, stored.records, stored.summary)
    assert (run / "summary.json").is_file()


@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_stopped_sweep_goes_on(how, table, tmp_path):
    words = sweep_of(table, tmp_path / "run", "sweep.trials=4", "sweep.budget=null", "wandb.mode=disabled")
    stop = "signal.raise_signal(signal.SIGINT)" if how == "Ctrl-C" else "psutil.Process().kill()"
    script = f"""
import glob, psutil, signal, sys, threading, time
from harjax.cli import main

def stop():  # from another thread, as Windows delivers Ctrl-C
    while not glob.glob("run/trials/*.json"):
        time.sleep(0.02)
    {stop}

threading.Thread(target=stop, daemon=True).start()
main(sys.argv[1:])"""
    stopped = subprocess.run([sys.executable, "-c", script, *words], cwd=tmp_path, input=b"", capture_output=True)
    assert stopped.returncode
    assert how == "kill" or b"the same command resumes" in stopped.stderr
    harjax(*words)
    assert len(load_run(tmp_path / "run").trials) == 4


def test_the_phones_server_serves_its_page(run, tmp_path):
    httpx = pytest.importorskip("httpx")
    words = ["phone", run, "--save", tmp_path / "записи", "--host", "127.0.0.1", "--port", "0"]
    process = started(*words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    try:
        lines = (line.decode(errors="replace") for line in process.stdout)
        address = next(word for line in lines for word in line.split() if word.startswith("https://"))
        threading.Thread(target=list, args=(lines,), daemon=True).start()  # the QR code is longer than Windows' pipe
        assert httpx.get(address, verify=False, follow_redirects=True, timeout=60).status_code == 200
    finally:
        process.kill()
        process.wait()


def test_a_printed_command_reads_back_as_its_words():
    words = ["harjax", os.path.join("my runs", "один", "config.yaml"), os.path.join("a", "b")]
    assert words_of(command_line(*words)) == words
