"""Deciding, without a prompt or a long wait, whether W&B can be used online. The client's own code finds that out."""

import logging
import os
import threading
import time
from typing import Any

log = logging.getLogger("harjax")

_PROBE_SECONDS = 5
RETRY_SECONDS = 5  # between two looks at a server that did not answer


def _has_credentials(settings: Any) -> bool:
    from wandb.sdk.lib import wbauth  # `wandb.login` would also write a settings file, and is refused beside a run

    found = wbauth.authenticate_session(host=settings.base_url, source="harjax", prompt=False, update_session=False)
    return bool(found or settings.api_key or settings.identity_token_file)


def _own_modes(settings: Any) -> set[str]:
    """Give what W&B was told. It reads its settings once a process, so the variables and files are looked at afresh."""
    modes = {settings.mode, os.environ.get("WANDB_MODE") or settings.read_system_settings().all().get("mode")}
    if os.environ.get("WANDB_DISABLED", "").lower() in ("1", "true", "yes", "on"):  # older clients' switch
        modes.add("disabled")
    return {str(mode).strip().lower() for mode in modes}


def choose_mode(asked: str, settings: Any) -> str:
    """Give `online`, `offline` or `disabled`. Of the config's mode and W&B's own, the more private one holds."""
    from wandb.errors import AuthenticationError

    modes = {asked, *_own_modes(settings)}
    if modes & {"disabled", "offline", "dryrun"}:
        private = "disabled" if "disabled" in modes else "offline"
        if asked not in ("auto", private):
            log.warning("wandb.mode is %s, but W&B's own settings say %s, and they hold.", asked, private)
        return private
    try:
        if _has_credentials(settings):
            return "online"
    except AuthenticationError as error:
        log.warning("W&B's credentials cannot be used (%s), so it logs offline. Run `wandb login`.", error)
        return "offline"
    if asked == "online":
        log.warning("W&B has no credentials, so it logs offline. Run `wandb login`.")
    return "offline"


class Connection:
    """Knows whether W&B's server answers, and looks again now and then while it does not."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._lock = threading.Lock()
        self._is_up: bool | None = None  # until the first look
        self._looked_at = -float("inf")

    def _note(self, failure: Exception | None) -> None:
        if failure and self._is_up is not False:
            log.warning("W&B cannot be reached at %s (%.200s). It logs offline until it can.", self._address, failure)
        elif not failure and self._is_up is False:
            log.info("W&B answers again, so it logs online.")
        self._is_up = not failure
        self._looked_at = time.monotonic()

    def _look(self) -> None:
        import wandb

        try:
            _ = wandb.Api(timeout=_PROBE_SECONDS).default_entity
        except Exception as error:
            self._note(error)
        else:
            self._note(None)

    def is_up(self, afresh: bool = False) -> bool:
        """Say whether the server answers. Unless `afresh`, what is known is taken where it is good or recent."""
        asked_at = time.monotonic()
        if self._is_up is False and self._lock.locked() and not afresh:  # another thread is looking
            return False
        with self._lock:
            is_stale = not self._is_up and asked_at > self._looked_at + RETRY_SECONDS
            if is_stale or (afresh and self._looked_at < asked_at):
                self._look()
            return bool(self._is_up)
