"""Opening and finishing W&B runs, under the config's keys and W&B's own settings."""

import logging
import os
import shlex
import shutil
import uuid
from importlib import import_module
from pathlib import Path
from typing import Any

from harjax.config.schema import Config, written
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo
from harjax.tracking.wandb_access import choose_mode
from harjax.tracking.wandb_agent import agents_run
from harjax.tracking.wandb_sweep import WandbSweep

log = logging.getLogger("harjax")

WAIT_SECONDS = 30

_STATES = ("complete", "pruned", "failed", "interrupted", "summary")
_SETTINGS = {
    "silent": True,
    "x_disable_stats": True,
    "x_save_requirements": False,
    # The command line and the console may hold the storage password, so neither is captured.
    "x_disable_meta": True,
    "x_disable_machine_info": True,
    "console": "off",
    "disable_git": True,
    "init_timeout": WAIT_SECONDS / 2,
    "finish_timeout": WAIT_SECONDS / 2,
    "finish_timeout_raises": True,
}


def own_settings() -> Any:
    """Give W&B's own settings. The public way also starts its service, which is wasted if they turn it off."""
    import wandb

    try:
        return import_module("wandb.sdk.wandb_setup").singleton().settings
    except (ImportError, AttributeError):
        return wandb.setup().settings


class WandbSession:
    def __init__(self, config: Config, folder: RunFolder, info: RunInfo) -> None:
        import wandb

        self.wandb: Any = wandb
        self.info = info
        self.own = own_settings()
        self.mode = choose_mode(config.wandb.mode, self.own)
        self.root = Path(os.environ.get("WANDB_DIR") or folder.path).expanduser().resolve()
        self.name = self.own.run_name or folder.path.resolve().name
        given = config.wandb.project if "wandb.project" in written(config) else None
        self.place = {
            "project": given or os.environ.get("WANDB_PROJECT") or self.own.project or config.wandb.project,
            "entity": config.wandb.entity or os.environ.get("WANDB_ENTITY") or self.own.entity,
        }
        self.sweep, self.registered = WandbSweep(folder, info, self.place), not info.searched
        self.attempt, self.logged_offline = uuid.uuid4().hex[:4], False
        # A user who calls the sweep from an agent's function has opened its run, and will finish it.
        self.users_run = wandb.run if wandb.run and wandb.run.id == agents_run() else None

    def _identity(self, name: str, kind: str) -> dict[str, Any]:
        if agents_run():
            return {}
        # Only a server can resume a run. Offline, an id that was written twice could not be synced.
        online = self.mode == "online"
        return self.place | {
            "id": f"{self.info.id}-{name}" + f"-{self.attempt}" * (not online),
            "resume": "allow" if online else "never",
            "name": f"{self.name}-{name}",
            "group": os.environ.get("WANDB_RUN_GROUP") or self.own.run_group or f"{self.name}-{self.info.id}",
            "job_type": self.own.run_job_type or kind,
        }

    def open(self, name: str, kind: str, keys: dict[str, Any]) -> Any:
        if self.users_run:
            self.users_run.config.update(keys, allow_val_change=True)
            return self.users_run
        in_sweep = self.mode == "online" and kind == "trial" and not agents_run()
        if in_sweep and not self.registered:
            self.registered = True
            self.sweep.begin(self.name)
        attached = {"sweep_id": self.sweep.id} if in_sweep and self.sweep.id else {}
        tags = os.environ["WANDB_TAGS"].split(",") if os.environ.get("WANDB_TAGS") else list(self.own.run_tags or ())
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            run = self.wandb.init(
                dir=self.root,
                mode=self.mode,
                reinit="create_new",
                config=keys,
                tags=tags + ["not-subject-independent"] * (not self.info.subject_independent),
                settings=self.wandb.Settings(**_SETTINGS, **attached),
                **self._identity(name, kind),
            )
        except Exception as error:
            if self.mode != "online":
                raise
            self.sweep.refused(error) if attached else self._go_offline(error)
            return self.open(name, kind, keys)
        if self.mode == "offline":
            self.logged_offline = True
            self._keep_artifacts(run)
        if any(tag in _STATES and tag not in tags for tag in run.tags):  # from before it was resumed
            run.tags = tuple(tag for tag in run.tags if tag not in _STATES or tag in tags)
        return run

    def _go_offline(self, error: Exception) -> None:
        log.warning("W&B is not answering (%s), so it logs offline from here.", error)
        self.mode = "offline"

    def finish(self, run: Any, state: str) -> None:
        run.tags = tuple(dict.fromkeys([*run.tags, state]))
        try:
            if run is not self.users_run:
                run.finish(exit_code=int(state == "failed"))
        except TimeoutError as error:
            self._go_offline(error)

    def log_model(self, run: Any, files: list[Path]) -> None:
        artifact = self.wandb.Artifact(f"model-{self.info.id}", "model")
        for file in files:
            artifact.add_file(str(file))
        run.log_artifact(artifact)

    def _keep_artifacts(self, run: Any) -> None:
        """The client stages an artifact's files, a table's too, in the user's home until they are uploaded.

        An offline run takes them into its own folder, under paths that hold wherever that is moved.
        """
        log_artifact, folder = run.log_artifact, Path(run.dir).parent / "artifacts"

        def log_kept(artifact: Any, *arguments: Any, **options: Any) -> Any:
            folder.mkdir(exist_ok=True)
            for entry in artifact.manifest.entries.values():
                kept = shutil.move(entry.local_path, folder / Path(entry.path).name)
                entry.local_path, entry.skip_cache = os.path.relpath(kept, self.root), True
            return log_artifact(artifact, *arguments, **options)

        run.log_artifact = log_kept

    def close(self, finished: bool) -> None:
        self.sweep.set_state("FINISHED" if finished else "PAUSED")
        if self.logged_offline:
            root = os.path.relpath(self.root) if self.root.is_relative_to(Path.cwd()) else str(self.root)
            log.info("W&B logged offline. To upload: (cd %s && wandb sync wandb/offline-run-*)", shlex.quote(root))
