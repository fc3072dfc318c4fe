"""The code of a user's module is part of a run's identity."""

import json
import sys

import cloudpickle
import pytest
from helpers import harjax, project

from harjax import HarjaxError, load_model, run_sweep
from harjax.user_code import fingerprint, load_named

SOURCE = """
import jax.numpy as jnp
from flax import linen as nn
import helping

GAIN = 2.0

def summary(x):
    return jnp.concatenate([x.mean(1), x.std(1)], axis=1)

class Head(nn.Module):
    classes: int
    def __call__(self, x):
        return self.dense(x)
    def setup(self):
        self.dense = nn.Dense(self.classes, use_bias=True)

class Net(nn.Module):
    classes: int
    width: int = 8
    start: object = nn.initializers.normal(0.1)

    @nn.compact
    def __call__(self, x, train):
        x = nn.relu(nn.Dense(self.width, kernel_init=self.start)(summary(x)))
        return Head(self.classes)(helping.scaled(GAIN * x))
"""
EDITS = [
    ("nn.relu", "nn.tanh"),
    ("= 8", "= 9"),
    ("2.0", "3.0"),
    ("x.std", "x.max"),
    ("use_bias=True", "use_bias=False"),
    ("normal(0.1)", "normal(0.2)"),
]


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "helping", raising=False)
    (tmp_path / "helping.py").write_text("def scaled(x):\n    return x / 2\n")
    return tmp_path


def made(kind, home, source):
    """A name, or as in a notebook a class with no file behind it."""
    if kind == "notebook":
        exec(compile(source, "<cell>", "exec"), cell := {"__name__": "__main__"})
        return cell["Net"]
    (home / "net.py").write_text(source)
    return f"{home}/net.py:Net" if kind == "file" else "net:Net"


@pytest.mark.parametrize("kind", ["file", "import", "notebook"])
def test_the_fingerprint_follows_the_code_and_not_its_comments(kind, home):
    def mark(source):
        net = made(kind, home, source)
        return fingerprint(load_named(net) if isinstance(net, str) else net)

    first = mark(SOURCE)
    assert mark("# a remark\n\n" + SOURCE) == first == fingerprint(made("notebook", home, SOURCE))
    assert len({first, *(mark(SOURCE.replace(*edit)) for edit in EDITS)}) == 1 + len(EDITS)
    (home / "helping.py").write_text("def scaled(x):\n    return x / 30\n")
    del sys.modules["helping"]
    assert mark(SOURCE) != first


def test_using_or_sending_a_class_leaves_its_fingerprint_alone(home):
    import jax

    net = load_named(made("file", home, SOURCE))
    before = fingerprint(net)
    net(3).init(jax.random.key(0), jax.numpy.ones((1, 4, 2)), False)
    cloudpickle.dumps(net)
    assert fingerprint(net) == before


@pytest.mark.long
def test_an_edited_module_is_refused_and_an_unmarked_run_resumes(home, caplog):
    keys = {"model": {"name": made("file", home, SOURCE)}, "train": {"epochs": 1}, "sweep": {}}
    config, stored = project(home, **keys), home / "run/run.json"
    run_sweep(config)
    assert "nothing to train" in harjax("sweep", config, cwd=home).stderr
    edited = made("file", home, SOURCE.replace(*EDITS[0]))
    assert "code of your module" in harjax("sweep", config, code=2, cwd=home).stderr
    with pytest.raises(HarjaxError, match="code of your module"):
        run_sweep(config, module=made("notebook", home, SOURCE.replace(*EDITS[1])))
    load_model(home / "run", module=edited)
    assert "has changed since this model was trained" in caplog.text
    stored.write_text(
        json.dumps({key: value for key, value in json.loads(stored.read_text()).items() if key != "code"})
    )
    assert run_sweep(config).summary["finished"]
