"""The files that an index accounts for, a shard at a time."""

from dataclasses import dataclass

from sqlalchemy import Connection, literal, select, union_all

from dosenode.archive.schema import instances, versions
from dosenode.archive.storage import Area


@dataclass(frozen=True)
class Entry:
    area: str
    digest: str
    uid: str
    size: int


def inventory(connection: Connection, shard: str) -> list[Entry]:
    """Of both areas: every file whose name begins with `shard`."""
    span = (shard, f"{shard}g")
    current = select(literal(Area.OBJECTS.value), *instances.c["digest", "uid", "size"])
    others = select(versions.c["area", "digest", "uid", "size"]).where(versions.c.area != "")
    both = union_all(
        current.where(instances.c.digest.between(*span)), others.where(versions.c.digest.between(*span))
    )
    return [Entry(*row) for row in connection.execute(both)]
