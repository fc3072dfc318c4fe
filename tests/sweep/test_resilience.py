"""Real processes, killed at awkward moments."""

import pickle
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import optuna
import psutil
import pytest
from helpers import command, harjax, project, synthetic, wait_for

from harjax import HarjaxError, load_run, run_sweep
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.data.splits import whole
from harjax.training import calls
from harjax.workers.dask_cluster import DaskPool
from harjax.workers.launch import launch
from harjax.workers.pool import Setup

pytestmark = [pytest.mark.xdist_group("resilience"), pytest.mark.long]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    space = {"train.learning_rate": {"low": 1e-4, "high": 1e-3}}
    sweep = {"sampler": "random", "pruner": "none", "trials": 3, "checkpoint_seconds": 0, "space": space}
    config = project(
        tmp_path_factory.mktemp("project"),
        model={"name": "lstm", "units": 4},
        train={"epochs": 25, "epoch_steps": 128},
        sweep=sweep,
        refit=False,
    )
    return config, run_sweep(config)


def assert_same(folder, expected):
    run = load_run(folder)
    assert run.summary["finished"]
    assert run.summary["test"] == expected.summary["test"]
    assert run.trials[["value", "train.learning_rate"]].equals(expected.trials[["value", "train.learning_rate"]])
    np.testing.assert_array_equal(run.curves, expected.curves)


def states(folder):
    return [
        trial.state.name for trial in optuna.load_study(study_name=None, storage=f"sqlite:///{folder}/study.db").trials
    ]


def test_kills_and_a_full_disk_then_a_resume_equal_an_unbroken_run(unbroken, tmp_path):
    config, expected = unbroken
    moments = [
        ("study.db", signal.SIGKILL, -9),
        ("checkpoints/0000-0-0.npz", signal.SIGINT, 130),
        ("trials/0000.json", signal.SIGKILL, -9),
    ]
    for file, how, code in [*moments, ("checkpoints/0002-0-0.npz", signal.SIGTERM, 143)]:
        with subprocess.Popen(command("sweep", config, f"output={tmp_path}"), stderr=subprocess.PIPE) as sweep:
            wait_for((tmp_path / file).exists)
            children = psutil.Process(sweep.pid).children()
            sweep.send_signal(how)
            assert b"Traceback" not in sweep.stderr.read()
            assert sweep.wait() == code
        wait_for(lambda children=children: all(not c.is_running() or c.status() == "zombie" for c in children))
        assert how == signal.SIGKILL or states(tmp_path)[-1] == "WAITING"

    def full_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    assert (
        "Finished trials are kept" in harjax("sweep", config, f"output={tmp_path}", code=1, preexec_fn=full_disk).stderr
    )
    assert len(load_run(tmp_path).trials) == 2
    resumed = harjax("sweep", config, f"output={tmp_path}").stderr
    assert "Resuming after 2" in resumed
    assert "epoch 1/25" not in resumed
    assert states(tmp_path) == ["COMPLETE"] * 3
    assert not list(tmp_path.rglob("*.partial"))
    assert_same(tmp_path, expected)


def test_a_timeout_bounds_the_sweep(unbroken, tmp_path):
    with pytest.raises(HarjaxError, match=r"sweep\.timeout ran out"):
        run_sweep(unbroken[0], {"output": tmp_path}, "train.epochs=1000000", "sweep.timeout=0.5")
    assert states(tmp_path) == ["WAITING"]


def local_cluster(**options):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=0, threads_per_worker=1, **loopback, **options)


def test_an_adaptive_cluster_grows_from_nothing_loses_a_worker_and_shrinks(unbroken, tmp_path):
    config, expected = unbroken
    with local_cluster() as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms", target_duration="100ms", wait_count=10)
        scheduler = cluster.scheduler
        job = command("sweep", config, f"output={tmp_path}", f"sweep.scheduler={cluster.scheduler_address}")
        with subprocess.Popen(job, stderr=subprocess.PIPE, text=True) as sweep:
            wait_for(lambda: sum(bool(worker.processing) for worker in list(scheduler.workers.values())) == 2)
            wait_for(lambda: list(tmp_path.glob("checkpoints/*.npz")))
            busy = next(worker for worker in list(scheduler.workers.values()) if worker.processing)
            psutil.Process(busy.pid).kill()
            assert "Traceback" not in (log := sweep.stderr.read()), log
            assert sweep.wait() == 0, log
        wait_for(lambda: not scheduler.workers)
    assert_same(tmp_path, expected)


def test_a_worker_without_harjax_is_set_aside_and_own_pieces_run_on_the_other(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("harjax.workers.dask_cluster._UNUSABLE_SECONDS", 0)
    config, options = project(tmp_path), ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    workers, metric_keys = [], {"sweep.metric": lambda confusion: confusion.trace() / confusion.sum()}
    with local_cluster(processes=False) as cluster:

        def join(*preload):
            job = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options, *preload]
            workers.append(subprocess.Popen(job, cwd=tmp_path))
            wait_for(lambda: len(cluster.scheduler.workers) == len(workers))

        try:
            join("--preload", "import sys\nsys.modules['harjax'] = None")
            (bare,) = cluster.scheduler.workers
            with pytest.raises(HarjaxError, match=f"No Dask worker can run trials .{bare}.*Install this harjax"):
                run_sweep(config, metric_keys, {"sweep.scheduler": cluster.scheduler_address})
            join()
            run = run_sweep(config, metric_keys, {"sweep.scheduler": cluster.scheduler_address})
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert list(run.trials.state) == ["complete"] * 3
    assert caplog.text.count(f"{bare} is set aside") == 2
    validation = run.folds[run.folds.part == "validation"].groupby("trial").accuracy.mean()
    assert list(run.trials.value) == pytest.approx(list(validation))
    assert (run.path / "model/model.json").exists()


def test_a_worker_whose_reply_nobody_reads_ends_quietly(capfd):
    with launch({}) as worker:
        worker.stdout.close()
        data = load_data(DataConfig(), synthetic())
        pickle.dump(Setup(pickle.dumps((data, [whole(data)]))), worker.stdin)
        pickle.dump((0, pickle.dumps((calls.capacity, ()))), worker.stdin)
        worker.stdin.flush()
        assert worker.wait(120) == 0
    assert "Traceback" not in capfd.readouterr().err


@pytest.fixture
def dask_pool():
    """A pool on a real cluster, which has no worker yet and gives up quickly on tasks that none can take."""
    import dask

    data = load_data(DataConfig(), synthetic())
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "300ms"}), local_cluster() as cluster:
        pool = DaskPool(pickle.dumps((data, [whole(data)])), cluster.scheduler_address)
        yield cluster, pool
        pool.close()


def test_work_waits_for_a_worker_avoids_a_paused_one_and_outlives_a_restart(dask_pool, caplog):
    from distributed import Client
    from distributed.core import Status

    cluster, pool = dask_pool
    early = pool.submit(calls.capacity)
    time.sleep(1)
    cluster.scale(2)
    assert early.result(120).on_cpu

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False
        dask_worker.status = Status.paused

    with Client(cluster) as client:
        client.wait_for_workers(2)
        client.restart()
        client.run(pause, workers=list(cluster.scheduler.workers)[:1])
        assert all(future.result(120).on_cpu for future in [pool.submit(calls.capacity) for _ in range(4)])
    assert "set aside" not in caplog.text


def test_a_cluster_with_no_worker_or_no_certificates_is_named_as_the_cause(tmp_path):
    config = project(tmp_path)
    with local_cluster() as cluster:
        with pytest.raises(HarjaxError, match="No Dask worker joined"):
            run_sweep(config, {"sweep.scheduler": cluster.scheduler_address, "sweep.budget": 9})
        with pytest.raises(HarjaxError, match="certificates"):
            run_sweep(config, {"sweep.scheduler": cluster.scheduler_address.replace("tcp", "tls")})
