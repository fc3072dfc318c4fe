from importlib import metadata

from helpers import ROOT, harjax


def test_version():
    assert harjax("--version").stdout == f"harjax {metadata.version('harjax')}\n"


def test_the_sweeps_help_shows_overrides_configs_and_examples():
    shown = harjax("sweep", "--help").stdout
    assert all(path.stem in shown for path in ROOT.glob("configs/*.yaml"))
    assert "model.units=40" in shown
    assert shown.count("  harjax sweep ") == 2
