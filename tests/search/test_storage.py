"""Optuna's journal, and a real PostgreSQL server on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import optuna
import psycopg
import pytest
from helpers import project, swept

from harjax import HarjaxError, load_config
from harjax.runs.folder import RunFolder
from harjax.runs.records import Planned, TrialRecord
from harjax.search.space import Space
from harjax.search.study import Study

pytestmark = pytest.mark.xdist_group("storage")

PASSWORD = "hunter@{zebra}/2"


@pytest.fixture(scope="module")
def postgres():
    programs = [*Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), *filter(None, [shutil.which("pg_ctl")])]
    if not programs:
        pytest.skip("PostgreSQL's server is not installed")
    user = "postgres" if os.geteuid() == 0 else None  # it will not run as root
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        (Path(folder) / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def control(*arguments):
            job = [programs[0], "-D", "data", "-s", *arguments]
            subprocess.run(job, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        def database(name):
            login = {"host": "127.0.0.1", "port": port, "user": "me", "password": PASSWORD, "dbname": "postgres"}
            with psycopg.connect(**login, autocommit=True) as connection:
                connection.execute(f"create database {name}")
            return f"postgresql+psycopg://me:{PASSWORD}@127.0.0.1:{port}/{name}"

        control("initdb", "-o", "-U me -A scram-sha-256 --pwfile=password --no-sync")
        start = ["-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F"]
        control("start", *start)
        yield SimpleNamespace(database=database, stop=lambda: control("stop"), start=lambda: control("start", *start))
        control("stop", "-m", "immediate")


def study_in(storage, folder, run="a"):
    spaces = {"drnn": Space(load_config({"sweep.space": {"model.units": [1, 2]}}))}
    return closing(Study(storage, spaces, RunFolder(folder), run))


def test_sweeps_that_start_together_on_an_empty_database(postgres, tmp_path):
    url, together = postgres.database("race"), threading.Barrier(4)

    def start(run):
        together.wait()
        with study_in(url, tmp_path, run) as study:
            return study._id

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(start, "abcd"))) == 4


def test_a_server_that_restarts_during_a_trial(postgres, tmp_path):
    with study_in(postgres.database("dropped"), tmp_path) as study:
        planned = Planned(0, {"model.units": 1}, [0])
        study.begin(planned)
        postgres.stop()
        threading.Timer(0.5, postgres.start).start()
        study.report(0, 1, 0.5)
        study.end(TrialRecord(**vars(planned), state="complete", outcomes=[], value=0.75))
        (trial,) = study._storage.get_all_trials(study._id)
        assert (trial.value, trial.intermediate_values) == (0.75, {1: 0.5})


def test_a_sweep_in_postgres_resumes_and_shows_no_part_of_the_password(postgres, tmp_path, caplog):
    config, url = project(tmp_path, refit=False), postgres.database("whole")
    with pytest.raises(HarjaxError, match="authentication failed") as refused:
        swept(config, {"sweep.storage": url.replace("/2@", "/3@")})
    swept(config, {"sweep.storage": url, "sweep.trials": 1})
    assert len(swept(tmp_path / "run/config.yaml", {"sweep.storage": url, "sweep.trials": 2}).trials) == 2
    files = b"".join(path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())
    everything = files + f"{refused.value}{caplog.text}".encode()
    assert b"hunter" not in everything
    assert b"zebra" not in everything


def test_a_journal_survives_half_a_line(tmp_path):
    config, path = project(tmp_path, refit=False), tmp_path / "run/study.journal"
    swept(config, "sweep.storage=journal", "sweep.trials=1")
    path.write_bytes(path.read_bytes()[:-20])  # the line that told of the trial's end
    run = swept(config, "sweep.storage=journal")
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(path)))
    assert [trial.value for trial in optuna.load_study(study_name="harjax", storage=storage).trials] == list(
        run.trials.value
    )
    assert len(run.trials) == 3
    assert not (tmp_path / "run/study.db").exists()
