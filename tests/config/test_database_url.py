import random
from urllib.parse import quote

import pytest
from sqlalchemy import make_url

from harjax.config.database_url import escaped, hide_password, without_secrets


@pytest.mark.parametrize(
    ("url", "hidden"),
    [
        ("postgresql://me:p@ss/w:rd@host:5432/db", "postgresql://me:***@host:5432/db"),
        ("postgresql://me@corp:{a}b@[::1]/db?sslmode=require", "postgresql://me@corp:***@[::1]/db?sslmode=require"),
        ("postgresql://host:5432/db?password=p@s&s&user=me", "postgresql://host:5432/db?password=***&user=me"),
        ("postgresql://me:pw@host/db?application_name=a@b", "postgresql://me:***@host/db?application_name=a@b"),
        ("postgresql://me@host:5432/db", None),
        ("sqlite:///C:/runs/a@b/study.db", None),
    ],
)
def test_only_the_secrets_are_hidden(url, hidden):
    assert hide_password(url) == (hidden or url)


def test_any_password_reaches_sqlalchemy_whole_and_no_message_in_part():
    rng = random.Random(0)
    for _ in range(500):
        password = "".join(rng.choice(["hunter", "zebra", *"@{}:/#& !$[]é"]) for _ in range(rng.randint(1, 8)))
        for spelt in (password, quote(password, safe="")):
            url = f"postgresql://me:{spelt}@db.example:5432/har"
            parsed = make_url(escaped(url))
            assert (parsed.password, parsed.host, parsed.database) == (password, "db.example", "har")
            assert hide_password(url) == "postgresql://me:***@db.example:5432/har"
    assert without_secrets('no host "zebra@db"\nmore', "postgresql://me:hunter@zebra@db/har") == 'no host "***@db"'
