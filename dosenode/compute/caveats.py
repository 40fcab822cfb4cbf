"""How a dose differs from what a protocol's limits are written for: a whole course of physical dose."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dosenode.compute.documents import read_context, read_document
from dosenode.compute.sum_effect import effect_of
from dosenode.compute.sum_sources import Source, missing_parts, source_of
from dosenode.errors import InputError
from dosenode.iod.lineage import Trait


@dataclass(frozen=True)
class Caveat:
    text: str = ""  # empty for a whole course of physical dose
    is_short: bool = False  # there is more dose to come, or may well be
    is_difference: bool = False  # which no limit describes
    doubts: tuple[str, ...] = ()  # about what it covers


def caveat_of(dose: Path, plans: Sequence[Path] = ()) -> Caveat:
    try:
        source = source_of([read_document(dose)], read_context(plans))
    except InputError as error:
        return Caveat(f"What the dose is of cannot be told. {error}")
    if source.stated.is_difference:
        return Caveat("A limit says nothing about a difference.", is_difference=True)
    if source.is_untraced:
        return Caveat("The dose is a sum that has lost the record of what it holds.", is_short=True)
    if Trait.STRETCHES in source.traits:
        return Caveat("The dose is a sum of stretches of beams, which may not be all of them.", is_short=True)
    if shortfall := _shortfall(source):
        return Caveat(f"The dose is only part of its plan: {shortfall}.", is_short=True)
    kind = _other_kind(source)
    return Caveat(kind and f"The limits were applied, as they stand, to {kind}.")


def _shortfall(source: Source) -> str:
    """Another system's composite may have made up for what its own references lack, so it is not judged."""
    is_plain = source.names_its_plan and (source.stated.scope or not source.is_weighted)
    if not (is_plain or source.lineage):
        return ""
    if missing := missing_parts([source]):
        return f"it lacks {', '.join(map(str, missing))}"
    if source.lacked_beams:
        return "it lacks some beams"
    if source.is_segment and source.plans:
        return "it is of a stretch of one beam"
    if (counts := source.shortfall) and (source.lacks_fractions or source.is_session):
        return "it holds {} of the {} fractions whole".format(*counts)
    return "it lacks some fractions" if source.lacks_fractions else ""


def _other_kind(source: Source) -> str:
    facts = source.facts
    if effect := effect_of(source):
        return str(effect)
    if source.is_delivered or facts.data_source not in ("", "PLANNED"):
        return "dose that was delivered or measured, which may be only part of a course"
    if counts := source.shortfall:
        return "a sum that holds only {} of the {} fractions of a plan".format(*counts)
    if source.is_weighted and facts.scope != "RADIATION_SET":
        return "a weighted dose"
    if (source.names_its_plan or source.lineage) and source.planned_fractions:
        return ""
    if source.stated_fractions:
        return f"a dose whose fraction count, {source.stated_fractions}, may be only part of a plan's"
    is_part = source.is_by_beam or source.is_segment or facts.summation_type == "FRACTION"
    is_unchecked = source.has_unchecked_parts or (is_part and not source.plans)
    return "a dose that may be only part of a plan" if is_unchecked else ""
