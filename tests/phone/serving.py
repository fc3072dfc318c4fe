"""A real `harjax phone` process on loopback, and made-up motions for it."""

import contextlib
import subprocess
from types import SimpleNamespace

import numpy as np
from helpers import command

G = 9.80665


def motion(label, time):
    """Linear acceleration and gravity in m/s², and the rate of turn in rad/s, each [sample, 3]."""
    time = np.asarray(time, float)[:, None]
    hertz, size = {"shake": (3.0, 6.0), "thrash": (7.0, 400.0)}.get(label, (0.8, 1.0))
    waves = np.sin(2 * np.pi * hertz * time + np.arange(6))
    return size * waves[:, :3], np.tile([0, G, 0], (len(time), 1)), size / 4 * waves[:, 3:]


def browser_samples(label, time, apple=False):
    linear, gravity, turn = motion(label, time)
    sign = -1 if apple else 1
    return np.column_stack([time, sign * (linear + gravity), sign * linear, np.degrees(turn)]).tolist()


@contextlib.contextmanager
def serving(*arguments, port=0):
    job = command("phone", *arguments, "--host", "127.0.0.1", "--port", port)
    with subprocess.Popen(job, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        server = SimpleNamespace(address=process.stdout.readline().strip(), process=process)
        try:
            assert server.address, process.stderr.read()
            yield server
        finally:
            process.terminate()
            server.printed, server.said = process.communicate()
    assert "Traceback" not in server.said, server.said
    assert process.returncode in (0, -9), server.said
