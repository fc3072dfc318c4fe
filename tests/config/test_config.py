import re

import pytest
import yaml
from helpers import ROOT

from harjax import HarjaxError, load_config
from harjax.config.loading import shipped_configs
from harjax.config.registry import MODELS
from harjax.config.schema import known_keys, resolved


def test_an_override_fixes_a_searched_key():
    config = load_config("drnn", "model.units=40", "train.learning_rate=1e-3")
    assert (config.model.units, config.train.learning_rate) == (40, 0.001)
    assert "model.layers" in config.sweep.space
    assert not {"model.units", "train.learning_rate"} & config.sweep.space.keys()


def test_extends_finds_paths_beside_the_file_and_never_shares_an_output(tmp_path):
    (tmp_path / "mine.csv").touch()
    (tmp_path / "child.yaml").write_text("extends: drnn\ndata: {name: csv, path: mine.csv}\nmodel: {layers: 1}")
    config = load_config(tmp_path / "child.yaml")
    assert (config.output, config.data.path) == ("runs/child", str(tmp_path / "mine.csv"))
    assert config.train.batching == "streams"
    assert "model.layers" not in config.sweep.space


@pytest.mark.parametrize("shipped", shipped_configs())
def test_any_model_replaces_that_of_a_shipped_config_and_the_saved_form_reloads(shipped, tmp_path):
    for model in MODELS:
        unit = {"unit": "count"} if model == "peaks" else {}
        config = load_config(shipped, f"model.name={model}", "data.name=hapt", unit)
        (tmp_path / "saved.yaml").write_text(yaml.safe_dump(resolved(config)))
        assert config.model.name == model
        assert resolved(load_config(tmp_path / "saved.yaml")) == resolved(config)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("train.epoch=3", "Did you mean 'train.epochs'"),
        ("model.unit=3", "Did you mean 'model.units'"),
        ("epochs=3", "Did you mean 'train.epochs'"),
        ("model.name=dcn", "Did you mean 'dcnn'"),
        ("model.dropout=1.5", "model.dropout: should be less than 1"),
        ("train.learning_rate=nan", "train.learning_rate"),
        ("train.epochs=true", "train.epochs"),
        ("sweep.space.model.units={low: 80, high: 20}", "low .80. must be below"),
        ("sweep.space.model.units={low: 20, high: 80, step: 25}", "lead from low to high"),
        ("sweep.space.model.dropout=[0.1, 2]", "model.dropout"),
        ("sweep.space.train.learning_rate={low: 0, high: 1, log: true}", "above 0"),
        ("sweep.space.split.folds=[2, 3]", "cannot be searched"),
        ("sweep.sampler=grid", "needs a list or a step"),
        ("split.kind=fixed", "split.test"),
        ("train.epochs", "not an override"),
    ],
)
def test_mistakes_name_their_key(override, message):
    with pytest.raises(HarjaxError, match=message):
        load_config("drnn", override)


def test_names_stay_as_written():
    config = load_config(
        "drnn", "data.classes=[NA, None, Null, no, 0, 1.10, 12:30]", "split={kind: fixed, test: [01, 007, 8]}"
    )
    assert config.data.classes == ("NA", "None", "Null", "no", "0", "1.10", "12:30")
    assert config.split.test == ("01", "007", "8")


CLEAN = "data:\n  name: csv\n  classes: [café, walk]\ntrain:\n  optimizer: sgd\n  learning_rate: 1e-2\n"


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", " \t\n").encode(),
        CLEAN.replace("  ", "\xa0\xa0").encode(),
        f"---\n{CLEAN}---\n".encode(),
        CLEAN.replace("train", "Train").replace("sgd", "SGD").replace("1e-2", "0.010").encode(),
    ],
)
def test_yaml_as_people_save_it(saved, tmp_path):
    (tmp_path / "c.yaml").write_bytes(saved)
    config = load_config(tmp_path / "c.yaml")
    assert (config.data.classes, config.train.optimizer, config.train.learning_rate) == (("café", "walk"), "sgd", 0.01)


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("seed: 1\nseed: 2", "line 2 repeats"),
        ("train:\n\tepochs: 2", "not tabs"),
        ("output: “runs”", "curly quotes"),
        ("seed: " + "[" * 5000, "nested more than"),
        (ALIASES, "aliases expanded"),
        ("a: &a [*a]", "aliases expanded"),
        ("#" * 300_000, "too large"),
        ("extends: other.yaml", "circle"),
        ("seed: !!python/object/apply:os.getpid []", "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_is_refused(text, message, tmp_path):
    (tmp_path / "c.yaml").write_text(text)
    (tmp_path / "other.yaml").write_text("extends: c.yaml")
    with pytest.raises(HarjaxError, match=message):
        load_config(tmp_path / "c.yaml")


def test_the_reference_lists_exactly_the_schema():
    def rows(page):
        return re.findall(r"^\| (`.*?) \|(.*)", (ROOT / "docs" / page).read_text(), re.MULTILINE)

    documented = {key for first, _ in rows("config.md") for key in re.findall(r"`([a-z_.\d]+)`", first)}
    assert documented == set(known_keys("custom"))
    models = {name: rest for first, rest in reversed(rows("models.md")) for name in re.findall(r"`(\w+)`", first)}
    for name in MODELS.keys() - {"custom"}:
        keys = {key.removeprefix("model.") for key in known_keys(name) if key.startswith("model.")} - {"name"}
        assert set(re.findall(r"`(\w+): ", models[name].split("|")[0])) == keys, name
