"""Folded, competing and outline features through the converters, each of which checks its file against Python."""

import pytest
from helpers import project, swept

from harjax import load_model

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("feature exports")]


@pytest.fixture(scope="module", params=["competing", "outline"])
def model(request, tmp_path_factory):
    keys = {"model": {"name": "discriminant", "features": request.param, "folded": True}, "sweep": {"space": {}}}
    return load_model(swept(project(tmp_path_factory.mktemp(request.param), **keys)).path)


@pytest.mark.parametrize("format", ["onnx", "litert", "coreml"])
def test_it_exports(model, format, tmp_path):
    assert model.export(format, tmp_path).exists()
