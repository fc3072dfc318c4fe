import dataclasses
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import CHANNELS, harjax, synthetic, trained

from harjax import HarjaxError, load_model
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.deploy import kept_programs
from harjax.runs.model_files import read_model, write_model

pytestmark = pytest.mark.xdist_group("kept")

NEW = synthetic(("9",))[["time", *CHANNELS]]
MODELS = {
    "windows": {"model": {"name": "resnet", "blocks": 1, "filters": 8}, "window.length": 20},
    "samples": {"model": {"layers": 1, "units": 8}, "train.truncation": 10},
}


@pytest.fixture(scope="module", params=MODELS)
def folder(request, tmp_path_factory):
    keys = MODELS[request.param] | {"split.folds": 4, "train.epochs": 1}
    folder = tmp_path_factory.mktemp("run")
    write_model(folder / "model", trained(load_data(DataConfig(), synthetic()), keys, folds=1).stored())
    return folder


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kept_programs, "cache_folder", lambda name: tmp_path / name)
    least = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 1e9)  # as in a command, JAX itself keeps nothing
    yield tmp_path / "models"
    jax.config.update("jax_persistent_cache_min_compile_time_secs", least)


def labels(folder):
    return load_model(folder).predict(NEW, probabilities=True)


def test_a_model_that_has_run_before_is_not_traced_again(folder, cache, monkeypatch):
    first = labels(folder)
    monkeypatch.delattr(jax, "jit")
    monkeypatch.delattr(jax, "eval_shape")
    pd.testing.assert_frame_equal(labels(folder), first, check_exact=True)


def test_another_process_runs_the_kept_program_and_imports_no_scipy(folder, tmp_path, monkeypatch):
    NEW.assign(time=NEW.time / 2).to_csv(tmp_path / "fast.csv", index=False)
    first = harjax("predict", folder, tmp_path / "fast.csv", "--probabilities")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    second = harjax("predict", folder, tmp_path / "fast.csv", "--probabilities")
    assert second.stdout == first.stdout
    assert len(first.stdout.splitlines()) > 10
    assert " pandas" in second.stderr
    assert " scipy" not in second.stderr


@pytest.mark.long
def test_a_program_that_came_from_the_cache_of_jax_does_not_break_the_next_command(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_CACHE", str(tmp_path / "own"))
    monkeypatch.setenv("HARJAX_KERNELS", "0")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    NEW.to_csv(tmp_path / "new.csv", index=False)
    first = harjax("predict", folder, tmp_path / "new.csv").stdout
    shutil.rmtree(tmp_path / "own/models")
    assert [harjax("predict", folder, tmp_path / "new.csv").stdout for _ in range(2)] == [first, first]


def test_a_damaged_program_is_compiled_again(folder, cache):
    first = labels(folder)
    for damage in (lambda content: content[:-9], lambda content: content[:999] + bytes(500) + content[1499:]):
        programs = list(cache.glob("*/*"))
        assert programs
        for program in programs:
            program.write_bytes(damage(program.read_bytes()))
        pd.testing.assert_frame_equal(labels(folder), first, check_exact=True)


def test_other_weights_get_their_own_program_and_the_oldest_goes(folder, cache, tmp_path, monkeypatch):
    monkeypatch.setattr(kept_programs, "MOST_MODELS", 1)
    labels(folder)
    (oldest,) = cache.iterdir()
    (stored,) = read_model(folder)
    blank = {name: 0 * array for name, array in stored.weights.items()}
    write_model(tmp_path / "model", dataclasses.replace(stored, weights=blank))
    np.testing.assert_allclose(labels(tmp_path).filter(like="p_"), 1 / 3, atol=1e-6)
    assert len(list(cache.iterdir())) == 1
    assert not oldest.exists()

    write_model(tmp_path / "model", dataclasses.replace(stored, weights={n: array[:1] for n, array in blank.items()}))
    with pytest.raises(HarjaxError, match="do not fit"):
        load_model(tmp_path)


def test_pruning_leaves_what_is_the_users(folder, cache, monkeypatch):
    monkeypatch.setattr(kept_programs, "MOST_MODELS", 1)
    names = ["mine/weights", f"{'a' * 32}/windows-1", f"harjax-programs-{'b' * 32}/notes.txt"]
    for name in names:
        (cache / name).parent.mkdir(parents=True)
        (cache / name).write_text("mine")
    (cache / "empty").mkdir()
    labels(folder)
    assert [(cache / name).read_text() for name in names] == ["mine"] * 3
    assert (cache / "empty").is_dir()
