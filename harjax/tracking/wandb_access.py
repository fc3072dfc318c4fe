"""Deciding, without a prompt or a long wait, whether W&B can be used online."""

import logging
import os
from typing import Any

log = logging.getLogger("harjax")

_PROBE_SECONDS = 5


def _has_credentials(settings: Any) -> bool:
    import requests

    given = settings.api_key or settings.identity_token_file or os.environ.get("WANDB_API_KEY")
    return bool(given or requests.utils.get_netrc_auth(settings.base_url))


def _answers(url: str) -> bool:
    import requests

    try:
        return requests.head(url, timeout=_PROBE_SECONDS).status_code < 500
    except requests.RequestException:
        return False


def choose_mode(asked: str, settings: Any) -> str:
    """`online` or `offline`."""
    if asked == "offline" or (asked == "auto" and settings.mode in ("offline", "dryrun")):
        return "offline"
    if not _has_credentials(settings):
        if asked == "online":
            log.warning("W&B has no credentials, so it logs offline. Run `wandb login`.")
        return "offline"
    if not _answers(settings.base_url):
        log.warning("W&B cannot be reached at %s, so it logs offline.", settings.base_url)
        return "offline"
    return "online"
