"""harjax deletes only what it wrote, and never passes an old model off as the winner."""

import json
import shutil

import pytest
from helpers import harjax, project, read, swept, synthetic

from harjax import HarjaxError, load_model, load_run
from harjax.analysis.signal_plot import plot_classes

pytestmark = pytest.mark.xdist_group("ownership")


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return lambda: [name for name in names if not (folder / name).is_file() or (folder / name).read_text() != "mine"]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("name", "text"),
    [("run.json", text) for text in ('{"tool": "another"}', '{"format": 1}', "[]", "not JSON")] + [(".lock", "pid 7")],
)
def test_another_programs_folder_is_refused_untouched(tmp_path, name, text):
    plant(tmp_path / "run", "a/.b.partial", *["model/big.pt", "checkpoints/1.pt", "config.yaml"] * (name != ".lock"))
    (tmp_path / "run" / name).write_text(text)
    before = contents(tmp_path / "run")
    with pytest.raises(HarjaxError, match="not a harjax run"):
        swept(project(tmp_path))
    assert contents(tmp_path / "run") == before


def test_the_users_files_in_a_run_survive_a_restart_and_a_new_model(tmp_path):
    config, folder = project(tmp_path), tmp_path / "run"
    lost = [plant(folder, ".download.partial", "videos/.a.mp4.12.partial", ".x.partial/inside")]
    with pytest.raises(HarjaxError, match="no labelled window"):
        swept(config, "window.length=5000", "sweep.trials=1")
    lost.append(plant(folder, "model/notes.txt", "trials/0000.png", "checkpoints/mine.pt"))
    leftover = plant(folder, "trials/.0000.json.123.partial")
    swept(config, "sweep.trials=1")
    assert swept(config).summary["best"]["number"] == json.loads((folder / "model/model.json").read_text())["trial"] > 0
    assert [each() for each in lost] == [[], []]
    assert leftover()


@pytest.fixture(scope="module")
def outgrown(tmp_path_factory):
    config = project(tmp_path_factory.mktemp("project"))
    swept(config, "sweep.trials=1")
    return config, harjax("sweep", config, "refit=false")


def test_a_model_that_lost_is_kept_and_named_wherever_it_is_used(outgrown, tmp_path, caplog):
    config, extended = outgrown
    folder, words = shutil.copytree(config.parent / "run", tmp_path / "run"), "out of date: it holds trial 0"
    assert words in extended.stdout
    assert words in (folder / "report.html").read_text()
    assert words in harjax("predict", folder, config.parent / "data.csv").stderr
    assert len(load_model(folder / "model").predict(synthetic()))
    assert words in caplog.text
    swept(config, {"output": folder})
    caplog.clear()
    load_model(folder)
    assert not caplog.text
    assert words not in (folder / "report.html").read_text()


def test_a_kill_while_the_model_is_replaced_does_not_lose_it(outgrown, tmp_path):
    folder = shutil.copytree(outgrown[0].parent / "run", tmp_path / "run")
    (folder / "model").rename(folder / ".model-old.partial")
    swept(outgrown[0], {"output": folder, "refit": False})
    assert load_model(folder).classes == ["run", "sit", "walk"]


def test_a_comparison_does_not_overwrite_a_page_that_was_not_asked_for(outgrown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run, lost = load_run(outgrown[0].parent / "run"), plant(tmp_path, "comparison.html")
    with pytest.raises(HarjaxError, match="--output"):
        run.report(run)
    assert not lost()


@pytest.mark.parametrize("name", ["notes.txt", "plot.png"])
def test_no_output_replaces_a_file_of_the_users_and_each_replaces_its_own(outgrown, name, tmp_path):
    config = outgrown[0]
    lost = plant(tmp_path, name)

    def write():
        if name == "plot.png":
            return plot_classes(read(config.parent / "data.csv"), tmp_path / name)
        return load_run(config.parent / "run").report(output=tmp_path / name)

    with pytest.raises(HarjaxError, match="would be overwritten"):
        write()
    assert not lost()
    (tmp_path / name).unlink()
    write()
    write()
