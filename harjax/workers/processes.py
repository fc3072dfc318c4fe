"""Worker processes on this machine. A crash in one costs at most its trial."""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess

from harjax.cores import allowed_cores, cores
from harjax.workers.launch import launch
from harjax.workers.messages import Continue, Failed, Lost, Reply, Request
from harjax.workers.pool import Worker

TRIALS_A_PROCESS = 20  # JAX keeps some memory for every shape it has seen; only a new process gives it back


class ProcessWorker:
    def __init__(self, setup: bytes, environment: dict[str, str]) -> None:
        self.setup, self.environment = setup, environment
        self.process: subprocess.Popen[bytes] | None = None
        self.trials = 0

    def _send(self, message: bytes) -> None:
        assert self.process and self.process.stdin
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()

    def _launch(self) -> None:
        self.close()
        self.process = launch(self.environment)
        self.trials = 0
        self._send(self.setup)

    def exchange(self, request: Request) -> Reply:
        try:
            if not isinstance(request, Continue):
                if self.process is None or self.trials >= TRIALS_A_PROCESS:
                    self._launch()
                self.trials += 1
            self._send(pickle.dumps(request))
            assert self.process and self.process.stdout
            reply = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            code = self.close()
            how = f"signal {signal.Signals(-code).name}" if code < 0 else f"exit code {code}"
            return Lost(f"The worker crashed with {how}{', perhaps out of memory' * (code == -9)}.")
        if isinstance(reply, Failed) and reply.reason.startswith("Out of memory"):
            self.close()
        return reply

    def close(self) -> int:
        """Stop the process, and give its exit code."""
        process, self.process = self.process, None
        if process is None:
            return 0
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
        process.kill()
        for pipe in (process.stdin, process.stdout):
            with contextlib.suppress(OSError):
                pipe and pipe.close()
        return process.wait()


def _gpus() -> list[str]:
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return [name for name in visible.split(",") if name]
    if not shutil.which("nvidia-smi"):
        return []
    listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    return [str(i) for i in range(sum(line.startswith("GPU") for line in listed.splitlines()))]


def shares(count: int) -> list[dict[str, str]]:
    """The environment of each of `count` workers: its cores and its GPUs."""
    if count == 1:
        return [{}]
    allowed = allowed_cores()
    gpus = _gpus()
    environments = []
    for i in range(count):
        mine = allowed[i % len(allowed) :: count]
        threads = max(len(range(i, cores(), count)), 1)
        environments.append({"HARJAX_CORES": ",".join(map(str, mine)), "HARJAX_THREADS": str(threads)})
        if gpus:
            environments[-1]["CUDA_VISIBLE_DEVICES"] = ",".join(gpus[i % len(gpus) :: count])
    return environments


class LocalPool:
    def __init__(self, setup: bytes, count: int) -> None:
        self.processes = [ProcessWorker(setup, environment) for environment in shares(count)]

    def workers(self, wanted: float) -> list[Worker]:
        return list(self.processes)

    def abandon(self) -> None:
        self.close()
        self.processes = [ProcessWorker(worker.setup, worker.environment) for worker in self.processes]

    def close(self) -> None:
        for worker in self.processes:
            worker.close()
