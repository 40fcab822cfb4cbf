"""Holds an index to the folder that it describes.

With an empty index beside a full folder, the node would forget what it has sent. With another node's index,
it would promise files that it does not have.
"""

import secrets

from sqlalchemy import Connection, select

from dosenode.archive.database import Database, lock
from dosenode.archive.schema import identity
from dosenode.archive.storage import Storage, replacing
from dosenode.errors import ConfigError, RefusedError


def pair(database: Database, storage: Storage) -> None:
    with database.reading() as connection:
        in_index = index_id(connection)
    if in_index is None:
        with database.transaction() as connection:
            lock(connection, "identity")
            in_index = index_id(connection) or _adopt(connection, storage)
    if in_index != folder_id(storage):
        raise ConfigError(
            f"The index describes another data folder than {storage.root}. Nodes that share a database must "
            "share its folder too: check node.data_dir and node.database_url, and that the folder is mounted."
        )


def index_id(connection: Connection) -> str | None:
    found: str | None = connection.scalar(select(identity.c.id))
    return found


def folder_id(storage: Storage) -> str | None:
    try:
        return storage.identity.read_text(errors="replace").strip()
    except FileNotFoundError:
        return None


def name_folder(storage: Storage, name: str | None = None) -> str:
    """The folder's id, which is given now if it has none."""
    if found := folder_id(storage):
        return found
    name = name or secrets.token_hex(16)
    with replacing(storage.identity) as partial:
        partial.write_text(f"{name}\n")
    return name


def _adopt(connection: Connection, storage: Storage) -> str:
    if storage.has_objects():
        raise RefusedError(
            f"{storage.root} holds objects, but the index is empty. If the index was lost, or you are moving to "
            "another database, run `dosenode reindex`. Otherwise check node.database_url."
        )
    name = name_folder(storage)
    connection.execute(identity.insert(), {"id": name})
    return name
