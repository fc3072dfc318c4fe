import logging
import os
import shutil
import tempfile
from pathlib import Path

# Set before JAX and W&B start. The parallel test processes inherit them, and so share one cache.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _scratch = tempfile.TemporaryDirectory(prefix="harjax-tests-", ignore_cleanup_errors=True)
    for _name in ("HARJAX_CACHE", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        os.environ[_name] = _scratch.name
    os.environ["NETRC"] = os.path.join(_scratch.name, "netrc")
    os.environ.pop("WANDB_API_KEY", None)
    os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", WANDB_BASE_URL="http://127.0.0.1:9")
    os.environ.update(JAX_NUMPY_RANK_PROMOTION="raise", NO_PROXY="127.0.0.1", OPENBLAS_NUM_THREADS="1")
    # The programs here are too small to repay a longer compilation.
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=1"

import pytest
from wandb_server import WandbServer

from harjax import HarjaxError
from harjax.config.sections import DataConfig
from harjax.data.loading import load_data
from harjax.training.programs import configure_process
from harjax.workers.launch import collect_seldom

configure_process()
collect_seldom()
logging.getLogger("harjax").addHandler(logging.NullHandler())  # leaves the messages to caplog


@pytest.fixture(scope="session")
def watch():
    return load_data(DataConfig())


@pytest.fixture(scope="session")
def real():
    if "HARJAX_TEST_DATA" not in os.environ:
        pytest.skip("HARJAX_TEST_DATA does not name the folder of real datasets")
    return Path(os.environ["HARJAX_TEST_DATA"])


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=program, args=[only_loopback, "--no-proxy-server"])


@pytest.fixture
def server():
    """A stand-in for W&B's server. Its `env` is that of a process which is logged in to it."""
    with WandbServer() as server:
        server.env = {key: value for key, value in os.environ.items() if key not in ("WANDB_MODE", "WANDB_SERVICE")}
        server.env |= {"WANDB_BASE_URL": server.url, "WANDB_API_KEY": "0" * 40}
        yield server
        server.shutdown()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that exports is skipped on a Python for which its converter has no release."""
    try:
        return (yield)
    except HarjaxError as error:
        if "Its libraries need Python" in str(error):
            pytest.skip(str(error))
        raise


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no process is left alone with one at the end."""
    longest = ("a_notebook", "from_nothing", "no_leak", "two_workers")
    items.sort(key=lambda item: not any(word in item.nodeid for word in longest))
