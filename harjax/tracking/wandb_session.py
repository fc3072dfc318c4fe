"""Opening and finishing W&B runs, under the config's keys and W&B's own settings."""

import logging
import os
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from harjax.config.schema import Config, written
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo
from harjax.shell import command_line
from harjax.tracking.wandb_access import Connection, choose_mode
from harjax.tracking.wandb_agent import agents_run
from harjax.tracking.wandb_sweep import WandbSweep

log = logging.getLogger("harjax")

WAIT_SECONDS = 15  # for a run to open, and for one to finish
UPLOAD_SECONDS = 120  # for the model to be uploaded

_UNSENT = "harjax-unsent"  # marks the folder of an online run that the server did not get whole
_STATES = ("complete", "pruned", "failed", "interrupted", "summary")
_SETTINGS: dict[str, Any] = {
    "silent": True,
    "x_disable_stats": True,
    "x_save_requirements": False,
    # The command line and the console may hold the storage password, so neither is captured.
    "x_disable_meta": True,
    "x_disable_machine_info": True,
    "console": "off",
    "disable_git": True,
    "finish_timeout_raises": True,
}


def own_settings() -> Any:
    """Give W&B's own settings. The public way also starts its service, which is wasted if they turn it off."""
    import wandb

    try:
        return import_module("wandb.sdk.wandb_setup").singleton().settings
    except (ImportError, AttributeError):
        return wandb.setup().settings


class _Attempt(NamedTuple):
    """One way to open a run."""

    mode: str
    new_id: bool  # it does not resume a run of an earlier command
    sweep: str | None = None


class WandbSession:
    """Several threads may use it at once, each for runs of its own."""

    def __init__(self, config: Config, folder: RunFolder, info: RunInfo) -> None:
        import wandb

        self.wandb: Any = wandb
        self.info = info
        self.users_settings = own_settings()
        self.mode = choose_mode(config.wandb.mode, self.users_settings)
        self.root = Path(os.environ.get("WANDB_DIR") or folder.path).expanduser().resolve()
        self.name = self.users_settings.run_name or folder.path.resolve().name
        given = config.wandb.project if "wandb.project" in written(config) else None
        self.place = {
            "project": given or os.environ.get("WANDB_PROJECT") or self.users_settings.project or config.wandb.project,
            "entity": config.wandb.entity or os.environ.get("WANDB_ENTITY") or self.users_settings.entity,
        }
        self.is_late = False  # the command's time is up, so the trials that have no run yet get an offline one
        self._connection = Connection(self.users_settings.base_url)
        self._sweep = WandbSweep(folder, info, self.place)
        self._sweep_is_due = bool(info.searched) and not agents_run()
        self._sweep_lock = threading.Lock()
        self._suffix = uuid.uuid4().hex[:4]
        self._left_some = False  # this command has runs that are not on the server
        # A user who calls the sweep from an agent's function has opened its run, and will finish it.
        self._users_run = wandb.run if wandb.run and wandb.run.id == agents_run() else None

    def _identity(self, name: str, kind: str, attempt: _Attempt) -> dict[str, Any]:
        """Give the arguments of `wandb.init` that name a run and place it in its group."""
        if agents_run() and kind != "model":
            return {}
        # Only a server can resume a run. Offline, an id that was written twice could not be synced.
        suffix = f"-{attempt.mode[:3]}{self._suffix}" if attempt.new_id else ""
        return self.place | {
            "id": f"{self.info.id}-{name}{suffix}",
            "resume": "allow" if attempt.mode == "online" else "never",
            "name": f"{self.name}-{name}",
            "group": os.environ.get("WANDB_RUN_GROUP")
            or self.users_settings.run_group
            or f"{self.name}-{self.info.id}",
            "job_type": self.users_settings.run_job_type or kind,
        }

    def _sweep_id(self) -> str | None:
        with self._sweep_lock:
            if self._sweep_is_due:
                self._sweep_is_due = False
                self._sweep.begin(self.name)
            return self._sweep.id

    def _online_attempts(self, kind: str) -> Iterator[_Attempt]:
        """Give the ways to open a run online, each for when the one before has failed though the server answers."""
        is_trial = kind == "trial"
        if self.mode != "online" or (is_trial and self.is_late) or not self._connection.is_up(afresh=not is_trial):
            return
        sweep = self._sweep_id() if is_trial else None
        yield _Attempt("online", False, sweep)
        if self._connection.is_up(afresh=True):  # the id of a run that was deleted can never be used again
            yield _Attempt("online", True, sweep)
        if sweep and self._connection.is_up():
            yield _Attempt("online", True)

    def _init(self, name: str, kind: str, keys: dict[str, Any], attempt: _Attempt, stop: Callable[[], None]) -> Any:
        """Start or resume one W&B run."""
        tags = list(self.users_settings.run_tags or ())
        if os.environ.get("WANDB_TAGS"):
            tags = os.environ["WANDB_TAGS"].split(",")
        flags = [] if self.info.subject_independent else ["not-subject-independent"]
        settings = _SETTINGS | {"init_timeout": WAIT_SECONDS, "finish_timeout": WAIT_SECONDS}
        if attempt.sweep:
            settings["sweep_id"] = attempt.sweep
        if not agents_run():  # an agent's run is the whole command, which W&B interrupts
            settings["stop_fn"] = stop

        self.root.mkdir(parents=True, exist_ok=True)
        run = self.wandb.init(
            dir=self.root,
            mode=attempt.mode,
            reinit="create_new",
            config=keys,
            tags=tags + flags,
            settings=self.wandb.Settings(**settings),
            **self._identity(name, kind, attempt),
        )
        if attempt.mode == "offline":
            self._left_some = True
            self._keep_artifacts(run)
        if any(tag in _STATES and tag not in tags for tag in run.tags):  # from before it was resumed
            run.tags = tuple(tag for tag in run.tags if tag not in _STATES or tag in tags)
        return run

    def open(self, name: str, kind: str, keys: dict[str, Any], stop: Callable[[], None]) -> Any:
        """Open a run with this config, online if that can be done. `stop` answers the dashboard's "Stop run"."""
        if self._users_run:
            self._users_run.config.update(keys, allow_val_change=True)
            return self._users_run

        failure = None
        for attempt in self._online_attempts(kind):
            try:
                run = self._init(name, kind, keys, attempt, stop)
            except Exception as error:
                failure = error
                continue
            if failure and kind == "trial" and self._sweep.id and not attempt.sweep:
                self._sweep.refused(failure)
            for mark in self.root.glob(f"wandb/run-*-{run.id}/{_UNSENT}"):  # this run takes up where that one ended
                mark.unlink()
            return run

        if failure and self._connection.is_up():
            log.warning("W&B did not take the run %s (%.200s), so it is logged offline.", name, failure)
        return self._init(name, kind, keys, _Attempt("offline", True), stop)

    def finish(self, run: Any, state: str) -> None:
        """Tag a run with its state, and end it. What the server does not get in time stays on the disk."""
        run.tags = tuple(dict.fromkeys([*run.tags, state]))
        if run is self._users_run:
            return
        folder = Path(run.dir).parent
        try:
            run.finish(exit_code=int(state == "failed"))
        except TimeoutError:
            (folder / _UNSENT).touch()
            self._left_some = True

    def log_model(self, run: Any, files: list[Path]) -> None:
        """Log the model as an artifact. If its upload fails, an offline run of its own keeps it to be synced.

        The client does not note an online run's artifacts on the disk, so syncing that run would not send it.
        """

        def log_to(receiver: Any) -> Any:
            artifact = self.wandb.Artifact(f"model-{self.info.id}", "model")
            for file in files:
                artifact.add_file(str(file))
            return receiver.log_artifact(artifact)

        logged = log_to(run)
        if run.offline:
            return
        try:
            logged.wait(timeout=UPLOAD_SECONDS)
        except Exception as error:
            log.warning("W&B did not take the model (%.200s), so it is logged offline.", error)
            keeper = self._init("model", "model", {}, _Attempt("offline", True), lambda: None)
            log_to(keeper)
            keeper.finish()

    def _keep_artifacts(self, run: Any) -> None:
        """Let an offline run keep its artifacts' files in its own folder, under paths that hold wherever that is moved.

        The client would stage them, a table's too, in the user's home until they are uploaded.
        """
        log_artifact = run.log_artifact
        folder = Path(run.dir).parent / "artifacts"

        def log_kept(artifact: Any, *arguments: Any, **options: Any) -> Any:
            folder.mkdir(exist_ok=True)
            for entry in artifact.manifest.entries.values():
                kept = shutil.move(entry.local_path, folder / Path(entry.path).name)
                entry.local_path = os.path.relpath(kept, self.root)
                entry.skip_cache = True
            return log_artifact(artifact, *arguments, **options)

        run.log_artifact = log_kept

    def _sync_command(self) -> str:
        """Give the command that uploads the runs which the server lacks, those of earlier commands too."""
        marked = [mark.parent for mark in sorted(self.root.glob(f"wandb/run-*/{_UNSENT}"))]
        unsent = [folder for folder in marked if not any(folder.glob("*.synced"))]
        words = ["wandb sync"]
        if unsent:
            words += ["--include-online", *(command_line(f"wandb/{folder.name}") for folder in unsent)]
        if any(self.root.glob("wandb/offline-run-*")):
            words.append("wandb/offline-run-*")
        root = os.path.relpath(self.root) if self.root.is_relative_to(Path.cwd()) else str(self.root)
        return f"(cd {command_line(root)} && {' '.join(words)})"

    def close(self, finished: bool) -> None:
        """Give the Sweep its state, and say how to upload what is left."""
        if self._sweep.id and self._connection.is_up():
            self._sweep.set_state("FINISHED" if finished else "PAUSED")
        if self._left_some:
            what = "Some of W&B's runs are not on its server" if self.mode == "online" else "W&B logged offline"
            log.info("%s. To upload: %s", what, self._sync_command())
