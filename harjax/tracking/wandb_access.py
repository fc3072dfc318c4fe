"""Deciding, without a prompt or a long wait, whether W&B can be used online."""

import logging
import os
from typing import Any

import requests  # here, because on the logging thread the warning filters that it sets may be lost

log = logging.getLogger("harjax")

_PROBE_SECONDS = 5


def _has_credentials(settings: Any) -> bool:
    given = settings.api_key or settings.identity_token_file or os.environ.get("WANDB_API_KEY")
    return bool(given or requests.utils.get_netrc_auth(settings.base_url))


def _answers(url: str) -> bool:
    try:
        return requests.head(url, timeout=_PROBE_SECONDS).status_code < 500
    except requests.RequestException:
        return False


def _own_modes(settings: Any) -> set[str]:
    """What W&B was told. Its settings are read once a process, so the variables and files are looked at afresh."""
    modes = {settings.mode, os.environ.get("WANDB_MODE") or settings.read_system_settings().all().get("mode")}
    if os.environ.get("WANDB_DISABLED", "").lower() in ("1", "true", "yes", "on"):  # older clients' switch
        modes.add("disabled")
    return {str(mode).strip().lower() for mode in modes}


def choose_mode(asked: str, settings: Any) -> str:
    """`online`, `offline` or `disabled`. Of the config's mode and W&B's own, the more private holds."""
    modes = {asked, *_own_modes(settings)}
    if private := "disabled" if "disabled" in modes else "offline" if modes & {"offline", "dryrun"} else None:
        if asked not in ("auto", private):
            log.warning("wandb.mode is %s, but W&B's own settings say %s, and they hold.", asked, private)
        return private
    if not _has_credentials(settings):
        if asked == "online":
            log.warning("W&B has no credentials, so it logs offline. Run `wandb login`.")
        return "offline"
    if not _answers(settings.base_url):
        log.warning("W&B cannot be reached at %s, so it logs offline.", settings.base_url)
        return "offline"
    return "online"
