"""What a dose that we made holds, at any depth, so that no later step needs its sources to know.

The Enhanced RT Dose module names only a composite's direct sources. Without this, two beams, one fraction or
half a course would pass for a whole plan after one more sum or conversion.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from pydicom import Dataset

from dosenode.iod.attributes import integer, items, strings, term, text
from dosenode.iod.dictionary import Private, put
from dosenode.iod.summation import SESSION_TYPES

_MOST_FRACTIONS = 0xFFFF
_SUM_LABEL = re.compile(r"DOSENODE (weighted )?sum\b", re.I)


@dataclass(frozen=True)
class Part:
    """Some of a plan. A field that is None stands for all."""

    plan_uid: str  # empty for a radiation whose set is not at hand
    group: int | None = None
    beam: int | str | None = None  # the number of a beam or a set-up, or a radiation's UID

    def __str__(self) -> str:
        if isinstance(self.beam, str):
            return f"radiation {self.beam}"
        if self.beam is not None:
            return f"beam {self.beam}"
        if self.group is not None:
            return f"fraction group {self.group}"
        return f"plan {self.plan_uid}" if self.plan_uid else "an unknown plan"

    def overlaps(self, other: "Part") -> bool:
        if isinstance(self.beam, str) and isinstance(other.beam, str):
            return self.beam == other.beam
        pairs = ((self.group, other.group), (self.beam, other.beam))
        is_same_plan = self.plan_uid == other.plan_uid != ""
        return is_same_plan and all(a is None or b is None or a == b for a, b in pairs)


UNKNOWN_PLAN = Part("")  # stands for the doses of a sum that name none, beside others that do

Held = Mapping[Part, int | None]  # the whole fractions of each part; None unless they may be too few


def are_of_one_plan(parts: Iterable[Part]) -> bool:
    return _plan_count(parts) <= 1


def _plan_count(parts: Iterable[Part]) -> int:
    """Two radiations are not known to be of one plan until their set is at hand."""
    return len({part.plan_uid or part for part in parts})


class Trait(StrEnum):
    """These values are stored. Each of the first ten holds of a sum if it holds of any dose in it."""

    WEIGHTED = "WEIGHTED"  # a weight, a recovery or a delivered share was applied
    SHARE = "SHARE"  # it holds only a share of a course
    REPEATED = "REPEATED"  # it holds some of a plan more than once
    BRACHY = "BRACHY"  # at high dose rate
    PROTRACTED = "PROTRACTED"  # brachytherapy at any other dose rate, or an unknown one
    SOUNDS_CONVERTED = "SOUNDS_CONVERTED"  # labelled EQD2 or BED, with no method
    RECOUNTED = "RECOUNTED"  # its fraction count is the user's, so even one fraction is not scaled up
    FROM_PARTS = "FROM_PARTS"  # it holds a dose that was given by beam or by fraction group
    STRETCHES = "STRETCHES"  # it holds stretches of beams, whose fractions cannot be counted
    UNTRACED = "UNTRACED"  # it holds a sum that had lost its lineage
    SESSION = "SESSION"  # one fraction that stands for its course, as a *_SESSION type is
    LACKS_BEAMS = "LACKS_BEAMS"
    LACKS_FRACTIONS = "LACKS_FRACTIONS"  # of its one plan


NOT_AS_PLANNED = frozenset({Trait.WEIGHTED, Trait.SHARE, Trait.REPEATED, Trait.STRETCHES, Trait.UNTRACED})


@dataclass(frozen=True)
class Lineage:
    added: frozenset[str]  # the UIDs of the original doses, which were not made from others
    subtracted: frozenset[str] = frozenset()
    parts: Held = field(default_factory=dict)
    fractions: int | None = None  # whole ones, where its doses all state the same number
    traits: frozenset[str] = frozenset()

    @property
    def originals(self) -> frozenset[str]:
        return self.added | self.subtracted

    @property
    def plan_uids(self) -> set[str]:
        return {part.plan_uid for part in self.parts}

    def agrees_with(self, *fractions: int | None, whole_plans: bool) -> bool:
        """Whether the dose is just so many fractions of each plan: of all its beams, with `whole_plans`.

        RT Dose has no summation type but PLAN for a weighted dose, or for a sum filed under one plan.
        """
        if self.traits & NOT_AS_PLANNED or _plan_count(self.parts) > len(fractions):
            return False
        is_by_beam = whole_plans and any(part.beam is not None for part in self.parts)
        return not is_by_beam and {self.fractions, *self.parts.values()} <= {None, *fractions}


def read_lineage(ds: Dataset) -> Lineage | None:
    """None also for one that another system has copied into a dose of its own."""
    for item in items(ds, Private.DOSE_LINEAGE_SEQUENCE):
        if text(item, Private.DESCRIBED_DOSE_UID) != text(ds, "SOPInstanceUID"):
            return None
        return Lineage(
            frozenset(strings(item, Private.ADDED_DOSE_UIDS)),
            frozenset(strings(item, Private.SUBTRACTED_DOSE_UIDS)),
            {_part(each): _count(each) for each in items(item, Private.PLAN_PART_SEQUENCE)},
            _count(item) or None,
            frozenset(strings(item, Private.DOSE_TRAITS)),
        )
    return None


def has_lost_lineage(ds: Dataset) -> bool:
    """One of our doses after its private attributes were dropped, or after another system made it its own."""
    summation_type = term(ds, "DoseSummationType")
    is_true_to_type = summation_type == "MULTI_PLAN" or summation_type in SESSION_TYPES
    had_one = _SUM_LABEL.match(text(ds, "DoseComment")) or items(ds, Private.DOSE_LINEAGE_SEQUENCE)
    return bool(had_one) and not (is_true_to_type or read_lineage(ds))


def put_lineage(ds: Dataset, lineage: Lineage) -> None:
    values = {
        Private.DESCRIBED_DOSE_UID: ds.SOPInstanceUID,
        Private.ADDED_DOSE_UIDS: sorted(lineage.added),
        Private.SUBTRACTED_DOSE_UIDS: sorted(lineage.subtracted),
        Private.PLAN_PART_SEQUENCE: [_part_item(*each) for each in lineage.parts.items()],
        Private.NUMBER_OF_COMPLETE_FRACTIONS_CONTRIBUTING: min(lineage.fractions or 0, _MOST_FRACTIONS),
        Private.DOSE_TRAITS: sorted(map(str, lineage.traits)),
    }
    put(ds, Private.DOSE_LINEAGE_SEQUENCE, [_item_of(values)])


def _part(item: Dataset) -> Part:
    beam = text(item, Private.RADIATION_UID) or integer(item, "ReferencedBeamNumber")
    return Part(text(item, Private.PLAN_UID), integer(item, "ReferencedFractionGroupNumber"), beam)


def _count(item: Dataset) -> int | None:
    count = integer(item, Private.NUMBER_OF_COMPLETE_FRACTIONS_CONTRIBUTING)
    return count and max(count, 0)


def _part_item(part: Part, count: int | None) -> Dataset:
    radiation_uid = part.beam if isinstance(part.beam, str) else ""
    item = _item_of({Private.PLAN_UID: part.plan_uid, Private.RADIATION_UID: radiation_uid})
    if part.group is not None:
        item.ReferencedFractionGroupNumber = part.group
    if isinstance(part.beam, int):
        item.ReferencedBeamNumber = part.beam
    if count is not None:
        put(item, Private.NUMBER_OF_COMPLETE_FRACTIONS_CONTRIBUTING, min(count, _MOST_FRACTIONS))
    return item


def _item_of(values: dict[Private, object]) -> Dataset:
    """With those that have a value."""
    item = Dataset()
    for attribute, value in values.items():
        if value:
            put(item, attribute, value)
    return item
