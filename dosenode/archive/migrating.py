"""Brings the database to this version's schema."""

import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from dosenode import __version__
from dosenode.archive.database import Database, lock
from dosenode.errors import RefusedError, UnavailableError
from dosenode.shipped import shipped_folder


def migrate(database: Database, scripts: Path | None = None) -> None:
    """Runs the missing migrations in one transaction, while other starting processes wait."""
    scripts = scripts or shipped_folder("migrations")
    known = sorted(path.name.partition("_")[0] for path in (scripts / "versions").glob("[0-9]*.py"))
    with database.reading() as connection:
        if _revision(connection, known) == known[-1]:
            return
    with database.transaction() as connection:
        lock(connection, "migration")
        revision = _revision(connection, known)
        if revision == known[-1]:
            return
        if revision and database.file:
            _keep_safety_copy(database.file, revision)
        _upgrade(connection, scripts)


def _revision(connection: Connection, known: list[str]) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if revision and revision not in known:
        raise RefusedError(
            f"The database has schema {revision}, and dosenode {__version__} knows only up to {known[-1]}. "
            "A newer dosenode wrote it: install that version, or restore a backup from before the upgrade."
        )
    return revision


def _keep_safety_copy(file: Path, revision: str) -> None:
    copy = file.with_name(f"{file.stem}-schema-{revision}-{time.strftime('%Y%m%dT%H%M%S')}{file.suffix}")
    try:
        os.close(os.open(copy, os.O_CREAT | os.O_WRONLY, 0o600))
        with closing(sqlite3.connect(file)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)
    except (OSError, sqlite3.Error) as error:
        copy.unlink(missing_ok=True)
        raise UnavailableError(f"Cannot copy the index to {copy} before upgrading it: {error}.") from error


def _upgrade(connection: Connection, scripts: Path) -> None:
    # Alembic takes longer to import than most commands take to run.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    command.upgrade(config, "head")
