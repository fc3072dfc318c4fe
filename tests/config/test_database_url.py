import random
from urllib.parse import quote

import pytest
from sqlalchemy import make_url

from harjax.config.database_url import hide_password, spellings, without_secrets

PIECES = ["hunter", "zebra", "12", "?a=b", "%41", "password=", "://", *"@{}:/#&?=%+ !$[]é\n'"]


def passwords():
    rng = random.Random(0)
    yield from ("12?a=b", "a@b?c=d", "x%41y")
    for _ in range(3000):
        yield "".join(rng.choices(PIECES, k=rng.randint(1, 8)))


@pytest.mark.parametrize(
    ("url", "hidden", "host"),
    [
        ("postgresql://me:p@ss/w:rd@host:5432/db", "postgresql://me:***@host:5432/db", "host"),
        ("postgresql://me@corp:{a}b@[::1]/db?ssl=require", "postgresql://me@corp:***@[::1]/db?ssl=require", "::1"),
        ("postgresql://host/db?user=me&password=p@s&s", "postgresql://host/db?user=me&password=***", "host"),
        ("postgresql://host:5432/db?password=p@s&s&user=me", "postgresql://host:***", "host"),
        ("postgresql://me:pw@host/db?application_name=a@b", "postgresql://me:***@b", "host"),
        ("postgresql://me:12?a=b@host", "postgresql://me:***@host", "host"),
        ("postgresql://me@host:5432/db", None, "host"),
        ("sqlite:///C:/runs/a@b/study.db", None, None),
    ],
)
def test_whatever_could_be_a_secret_is_hidden(url, hidden, host):
    assert hide_password(url) == (hidden or url)
    assert make_url(spellings(url)[0]).host == host


def test_any_password_reaches_sqlalchemy_as_typed_or_as_escaped():
    for password in passwords():
        typed = make_url(spellings(f"postgresql://me:{password}@db.example:5432/har")[0])
        assert (typed.password, typed.host, typed.database) == (password, "db.example", "har")

        escaped = spellings(f"postgresql://me:{quote(password, safe='')}@db.example:5432/har")[-1]
        assert make_url(escaped).password == password


@pytest.mark.parametrize("place", ["db.example:5432/har", "db.example", "db.example/har?sslmode=require"])
def test_no_part_of_any_password_is_shown(place):
    for password in passwords():
        url = f"postgresql://me:{password}@{place}"
        assert hide_password(url) in (f"postgresql://me:***@{place}", "postgresql://me:***")


def test_a_drivers_message_is_masked():
    assert without_secrets('no host "zebra@db"\nmore', "postgresql://me:hunter@zebra@db/har") == 'no host "***@db"'
