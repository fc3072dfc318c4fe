"""The token in the page's address. It is kept, so that an open page can reach a server that was started again."""

import contextlib
import re
import secrets
from pathlib import Path

from harjax.cache import cache_folder
from harjax.runs.files import write_atomically

_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # none that look alike, since Sensor Logger's address is typed
_LENGTH = 20


def private_folder() -> Path:
    """Give the folder of the token and the certificate's key. Only its owner can open it."""
    folder = cache_folder("phone")
    folder.chmod(0o700)
    return folder


def token(renew: bool = False) -> str:
    """Give this user's token. With `renew`, a new one replaces it, and every earlier address stops working."""
    path = private_folder() / "token"
    if not renew:
        with contextlib.suppress(FileNotFoundError):
            kept = path.read_text("ascii", errors="replace")
            if re.fullmatch(f"[{_LETTERS}]{{{_LENGTH}}}", kept):
                return kept

    made = "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH))
    write_atomically(path, made)
    path.chmod(0o600)
    return made
