"""Finding the secrets in a database URL, which people seldom escape.

SQLAlchemy's `make_url` cuts such a password at its first @, and then shows the rest as the host.
"""

import re
from urllib.parse import quote, unquote

HIDDEN = "***"

_HOST = r"(?:\[[0-9A-Fa-f:]+\]|[\w.%-]*)(?::[0-9]*)?"
_AFTER_LOGIN = rf"{_HOST}/[^@?]*(?:\?\w+=.*)?"  # host, port, database and options
_USER = r"://[^:/]*:"
_LOGIN = re.compile(rf"{_USER}(.*)@{_AFTER_LOGIN}$", re.DOTALL)
_NO_LOGIN = re.compile(rf"://(?:[^:/@]*@)?{_AFTER_LOGIN}$", re.DOTALL)
_UP_TO_THE_LAST_AT = re.compile(rf"{_USER}(.*)@", re.DOTALL)
_SECRET_KEY = r"(?is)(?:password|passwd|pwd|token|secret)"
_SECRET_OPTION = re.compile(rf"{_SECRET_KEY}=(.+?)(?=&\w+=|$)")
_FROM_A_SECRET_OPTION_ON = re.compile(rf"{_SECRET_KEY}(?:=|%3D)(.+)")


def _maybe_secret(url: str) -> list[tuple[int, int]]:
    """Give the spans that could hold a secret, however the URL is read. They are in order, and do not overlap."""
    login = _UP_TO_THE_LAST_AT.search(url)
    option = _FROM_A_SECRET_OPTION_ON.search(url, login.start(1) if login else 0)
    if login and option and option.start(1) <= login.end(1):
        if _NO_LOGIN.match(url, login.start()) or not _LOGIN.match(url, login.start()):
            return [(login.start(1), len(url))]
        option = _FROM_A_SECRET_OPTION_ON.search(url, login.end(1))
    return [found.span(1) for found in (login, option) if found]


def hide_password(url: str) -> str:
    """Mask the secrets of a URL, or of text that ends in one. Where it can be read in two ways, mask both."""
    for start, stop in reversed(_maybe_secret(url)):
        url = url[:start] + HIDDEN + url[stop:]
    return url


def without_secrets(message: str, url: str | None) -> str:
    """Give the first line of a driver's message, which may quote any part of a URL that it misread."""
    secrets = [(url or "")[start:stop] for start, stop in _maybe_secret(url or "")]
    secrets += [spelling(secret) for secret in secrets for spelling in (unquote, quote)]
    words = re.findall(r"[^\W_]{3,}", " ".join(secrets))
    for piece in sorted({*secrets, *words} - {""}, key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", HIDDEN, message)
    return message.strip().partition("\n")[0]


def _secrets(url: str) -> list[tuple[int, int]]:
    """Give the spans of the secrets, by the likeliest reading."""
    start = url.find("://")
    login = _LOGIN.match(url, start)
    if not login and not _NO_LOGIN.match(url, start):
        login = _UP_TO_THE_LAST_AT.match(url, start)
    options = _SECRET_OPTION.finditer(url, login.end(1) if login else 0)
    return [found.span(1) for found in (login, *options) if found]


def spellings(url: str) -> list[str]:
    """Give the URL as SQLAlchemy needs it, with its password as typed.

    If the password could also be one that the user has escaped, that reading follows.
    """
    found = []
    for left_alone in ("", "%+"):
        spelt = url
        for start, stop in reversed(_secrets(url)):
            spelt = spelt[:start] + quote(spelt[start:stop], safe=left_alone) + spelt[stop:]
        found.append(spelt)
    return found if unquote(url) != url else found[:1]
