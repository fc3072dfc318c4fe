"""Where the study is kept: SQLite or a journal in the run folder, or the user's database."""

import contextlib
import random
import sqlite3
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy
from optuna.storages import BaseStorage, JournalStorage, RDBStorage, journal
from sqlalchemy.exc import SQLAlchemyError

from harjax.config.database_url import HIDDEN, hide_password, spellings, without_secrets
from harjax.errors import HarjaxError
from harjax.runs.folder import RunFolder

STORAGE_ERRORS = (SQLAlchemyError, sqlite3.Error, optuna.exceptions.StorageInternalError)
JOURNAL = "journal"

_OTHER_SCHEMA_ERRORS = (RuntimeError, AssertionError, LookupError, TypeError, ValueError)
_CREATIONS = 8
_RECONNECT_SECONDS = 60


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keep Optuna's notes and its warnings of experimental features from the user."""
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            yield
    finally:
        optuna.logging.set_verbosity(level)


class _Unlocked:
    """The run folder's lock already keeps other writers out, and a second one would outlive a killed sweep."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _journal(path: Path) -> JournalStorage:
    if path.exists():
        with path.open("r+b") as file:  # a kill or a full disk may have left half a line
            file.truncate(file.read().rfind(b"\n") + 1)
    lock: Any = _Unlocked()
    return JournalStorage(journal.JournalFileBackend(str(path), lock))


def _reconnect(dialect: Any, _: Any, arguments: Any, options: Any) -> Any:
    """Wait for a server that has answered before, since it may only be restarting."""
    deadline = time.monotonic() + _RECONNECT_SECONDS
    while True:
        try:
            return dialect.connect(*arguments, **options)
        except dialect.loaded_dbapi.OperationalError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def _database(url: str) -> RDBStorage:
    """Open the user's database, and try again while another sweep is creating its tables."""
    # Optuna takes the URL as a format string.
    template = url.replace("{", "{{").replace("}", "}}").replace("{{SCHEMA_VERSION}}", "{SCHEMA_VERSION}")
    if "{SCHEMA_VERSION}" not in url:  # a wrong address or password fails here, and is not tried again
        sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect().close()
    for attempt in range(1, _CREATIONS + 1):
        try:
            storage = RDBStorage(template, {"pool_pre_ping": True})
            break
        except (*STORAGE_ERRORS, AssertionError):  # another sweep is making the same tables
            if attempt == _CREATIONS:
                raise
            time.sleep(random.uniform(0.05, 0.2 * attempt))
    if storage.engine.name != "sqlite":
        sqlalchemy.event.listen(storage.engine, "do_connect", _reconnect)
    return storage


def _local(setting: str | None, path: Path) -> BaseStorage:
    """Open the study's file in the run folder."""
    if setting == JOURNAL:
        storage: BaseStorage = _journal(path)
    else:
        # The path stays out of the URL, where a ?, % or { in it would mean something.
        connect = partial(sqlite3.connect, path, timeout=30, check_same_thread=False)
        with contextlib.closing(connect()) as connection:
            if connection.execute("pragma quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("the file is damaged")
        storage = RDBStorage("sqlite:///study.db", engine_kwargs={"creator": connect})
    with quiet():
        optuna.get_all_study_summaries(storage)  # this reads every table, so one of another shape fails here
    return storage


def open_storage(setting: str | None, folder: RunFolder) -> BaseStorage:
    """Open what `sweep.storage` names. A damaged file in the run folder is begun again, since the study is derived."""
    if setting in (None, JOURNAL):
        path = (folder.journal if setting else folder.study).resolve()
        try:
            return _local(setting, path)
        except (*STORAGE_ERRORS, *_OTHER_SCHEMA_ERRORS):
            path.unlink(missing_ok=True)
            return _local(setting, path)
    assert setting
    if "://" not in setting:
        raise HarjaxError(
            "sweep.storage: should be journal, or a URL such as postgresql://USER:PASSWORD@HOST/DATABASE."
        )
    if HIDDEN in setting and hide_password(setting) == setting:
        raise HarjaxError("sweep.storage: a saved config holds no password. Give the URL again as sweep.storage=URL.")
    *first, last = spellings(setting)
    try:
        for url in first:
            with contextlib.suppress(sqlalchemy.exc.OperationalError):
                return _database(url)
        return _database(last)
    except Exception as error:
        cause = without_secrets(str(error.__cause__ or error), setting)
        remedy = " Install its driver, such as psycopg for PostgreSQL." if isinstance(error, ImportError) else ""
        raise HarjaxError(f"sweep.storage: cannot open {hide_password(setting)} ({cause}).{remedy}") from None


def close_storage(storage: BaseStorage) -> None:
    """Close the connections to a study's database."""
    if isinstance(storage, RDBStorage):
        storage.remove_session()
        storage.engine.dispose()
