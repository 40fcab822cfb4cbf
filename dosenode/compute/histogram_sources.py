"""Tells when the coverage of a sum cannot be checked, because some of its doses are not at hand."""

from collections.abc import Sequence

from pydicom import Dataset

from dosenode.iod.attributes import text
from dosenode.iod.dose_module_reader import read_dose_module
from dosenode.iod.lineage import read_lineage

_DOUBT = (
    "The dose is a sum, and may look whole where one of its doses ends. Give all the doses in it, to the "
    "node or by --with, to check that each covers each region."
)


def source_warnings(dose: Dataset, sources: Sequence[Sequence[Dataset]]) -> list[str]:
    """A conversion stands for its one original, but a sum within the sum does not stand for its own."""
    if len(needed := _made_from(dose)) <= 1:
        return []
    given = {text(ds, "SOPInstanceUID"): _made_from(ds) for planes in sources for ds in planes}
    at_hand = {uid for uids in given.values() if len(uids) == 1 for uid in uids}
    while more := {uid for uid, uids in given.items() if uids <= at_hand} - at_hand:
        at_hand |= more
    return [] if needed <= at_hand else [_DOUBT]


def _made_from(dose: Dataset) -> frozenset[str]:
    if lineage := read_lineage(dose):
        return lineage.originals
    return frozenset(term.reference.uid for term in read_dose_module(dose).sources if term.weight != 0)
