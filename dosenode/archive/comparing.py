"""How an object that arrives under a known UID relates to the stored one."""

from enum import Enum, auto
from pathlib import Path

from pydicom import Dataset

from dosenode.archive.header import data_set_offset
from dosenode.archive.intake import Arrival
from dosenode.archive.storage import is_intact
from dosenode.archive.values import Instance
from dosenode.iod.content import Comparison, Likeness, compare_versions, content_hash
from dosenode.iod.elements import Item
from dosenode.iod.files import read_file
from dosenode.iod.indexable import stamp

_BLOCK = 1 << 20


class Relation(Enum):
    SAME = auto()  # equal values, in any transfer syntax
    EARLIER_STAMPS = auto()  # only creation stamps or approval differ
    LATER_STAMPS = auto()
    DIFFERENT = auto()
    STORED_IS_DAMAGED = auto()


def relate(arrival: Arrival, current: Instance) -> tuple[Relation, Comparison]:
    if not is_intact(current.path):
        # The file is gone, but any object that a result was made from has its content's hash in the index.
        is_other = bool(current.content_hash) and content_hash(arrival.path) != current.content_hash
        return Relation.STORED_IS_DAMAGED, Comparison(Likeness.DIFFERENT if is_other else Likeness.SAME)
    if _same_bytes(arrival.path, current.path):
        return Relation.SAME, Comparison(Likeness.SAME)
    comparison = compare_versions(current.path, arrival.path)
    if comparison.likeness is not Likeness.STAMPS:
        return Relation.SAME if comparison.likeness is Likeness.SAME else Relation.DIFFERENT, comparison
    stored = _age(current.summary.created, read_file(current.path, pixels=False))
    is_earlier = _age(arrival.summary.created, arrival.dataset) < stored
    return Relation.EARLIER_STAMPS if is_earlier else Relation.LATER_STAMPS, comparison


def _age(created: str, dataset: Dataset) -> tuple[str, str, bool]:
    """Of two with one creation stamp, the one reviewed later is the later, whichever arrives first."""
    item = Item.of(dataset)
    is_reviewed = item.text("ApprovalStatus") in ("APPROVED", "REJECTED")
    return created, stamp(item, "ReviewDate", "ReviewTime"), is_reviewed


def _same_bytes(one: Path, other: Path) -> bool:
    with one.open("rb") as first, other.open("rb") as second:
        first.seek(data_set_offset(one))
        second.seek(data_set_offset(other))
        while (block := first.read(_BLOCK)) == second.read(_BLOCK):
            if not block:
                return True
    return False
