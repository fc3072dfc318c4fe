"""Finding the secrets in a database URL, which people seldom escape."""

import re
from urllib.parse import quote, unquote

HIDDEN = "***"

_PLACE = r"(?:\[[0-9A-Fa-f:]+\]|[\w.%-]*)(?::[0-9]*)?(?:/[^@?]*)?"  # host, port and database
_QUERY = r"(?:\?\w+=.*)?"
_WITHOUT_LOGIN = re.compile(rf"(?:[^:/@]*@)?{_PLACE}{_QUERY}", re.DOTALL)
# The password is the shortest that leaves a well-formed rest, or else all up to the last @.
_LOGINS = [re.compile(rf"[^:/]*:(.*?)@{_PLACE}{_QUERY}", re.DOTALL), re.compile(r"[^:/]*:(.*)@.*", re.DOTALL)]
_SECRET_OPTION = re.compile(r"(?is)(?:password|passwd|pwd|token|secret)(?:=|%3D)(.+?)(?=&\w+=|$)")


def _password(url: str) -> tuple[int, int] | None:
    start = url.find("://") + 3
    if start < 3 or _WITHOUT_LOGIN.fullmatch(url, start):
        return None
    return next((found.span(1) for login in _LOGINS if (found := login.fullmatch(url, start))), None)


def _secrets(url: str) -> list[tuple[int, int]]:
    password = _password(url)
    options = _SECRET_OPTION.finditer(url, password[1] if password else 0)
    return ([password] if password else []) + [found.span(1) for found in options]


def hide_password(url: str) -> str:
    """Mask the secrets of a URL, or of text that ends in one."""
    for start, stop in reversed(_secrets(url)):
        url = url[:start] + HIDDEN + url[stop:]
    return url


def without_secrets(message: str, url: str | None) -> str:
    """The first line of a driver's message, which may quote any part of a URL that it misread."""
    secrets = [(url or "")[start:stop] for start, stop in _secrets(url or "")]
    secrets += list(map(unquote, secrets))
    for piece in sorted({*secrets, *re.findall(r"[^\W_]{3,}", " ".join(secrets))} - {""}, key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(piece)}(?![^\W_])", HIDDEN, message)
    return message.strip().partition("\n")[0]


def escaped(url: str) -> str:
    """The URL as SQLAlchemy needs it. What the user has escaped stays so."""
    for start, stop in reversed(_secrets(url)):
        if url[start - 3 : start].upper() != "%3D":  # inside an ODBC string, which is escaped as a whole
            url = url[:start] + quote(url[start:stop], safe="%+") + url[stop:]
    return url
