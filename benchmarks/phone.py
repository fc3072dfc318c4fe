"""Milliseconds from sending a batch of 0.2 s to having its answer, over HTTPS on loopback, for one phone and for ten.

python benchmarks/phone.py RUN [RUN ...]
"""

import ssl
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import httpx
import numpy as np

from harjax.cache import cache_folder

RATE, BATCH, SECONDS = 60, 12, 15


def phone(address: str, number: int) -> list[float]:
    rng, trusted = (
        np.random.default_rng(number),
        ssl.create_default_context(cafile=cache_folder("phone") / "certificate.pem"),
    )
    clock = np.arange(RATE * SECONDS) / RATE
    samples = np.c_[clock, rng.normal(size=(len(clock), 9)) + np.eye(9)[1] * 9.81].round(4)
    with httpx.Client(base_url=address, verify=trusted) as client:
        client.get("state")
        began, waits = time.perf_counter() + rng.random() * BATCH / RATE, []
        for batch in samples.reshape(-1, BATCH, 10):
            time.sleep(max(began + batch[-1, 0] - time.perf_counter(), 0))
            sent = time.perf_counter()
            answer = client.post("recognise", json={"phone": f"{number:016x}", "samples": batch.tolist()})
            waited = time.perf_counter() - sent
            if answer.raise_for_status().json()["labels"]:
                waits.append(1000 * waited)
    assert answer.json()["samples"] == len(samples), "samples were lost"
    return waits


if __name__ == "__main__":
    for run in sys.argv[1:]:
        job = [sys.executable, "-m", "harjax", "phone", run, "--host", "127.0.0.1", "--port", "0"]
        with subprocess.Popen(job, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                address = server.stdout.readline().strip()
                for numbers in (range(1), range(1, 11)):
                    with ThreadPoolExecutor(10) as pool:
                        waits = np.concatenate(list(pool.map(partial(phone, address), numbers)))
                    median, slow = np.percentile(waits, [50, 99])
                    print(f"{run}, {len(numbers)} at once: median {median:.1f} ms, 99th percentile {slow:.1f} ms")
            finally:
                server.terminate()
