"""The references of an object of any class, as links.

Sequences with a known meaning give links of their own kind, with their numbers. Any other instance that
the object names is then added by its class, so that no reference is lost.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from pydicom import Dataset
from pydicom.datadict import DicomDictionary, keyword_for_tag
from pydicom.dataelem import RawDataElement
from pydicom.tag import BaseTag

from dosenode.iod import dictionary
from dosenode.iod.classes import GRID_KINDS, PROFILE_KINDS, REGION_KINDS, Kind, kind_of
from dosenode.iod.dictionary import Private
from dosenode.iod.summary import Link, LinkKind
from dosenode.iod.values import UNREADABLE, finite, integer, items, items_at, text, whole

_LINK_TO: Mapping[Kind, LinkKind] = {
    **dict.fromkeys(REGION_KINDS, LinkKind.STRUCTURES),
    **dict.fromkeys((Kind.RECORD, Kind.RADIATION_RECORD, Kind.RECORD_SET), LinkKind.RECORD),
    Kind.SEGMENT_ANNOTATION: LinkKind.ANNOTATION,
    Kind.PLAN: LinkKind.PLAN,
    Kind.RADIATION_SET: LinkKind.RADIATION_SET,
    Kind.RADIATION: LinkKind.RADIATION,
    Kind.REGISTRATION: LinkKind.REGISTRATION,
    Kind.IMAGE: LinkKind.IMAGE,
}
# Results follow the links of every other kind of object, so there a passing mention (of a predecessor
# structure set, say) must not look like the real reference.
_LINKED_BY_CLASS = frozenset({Kind.RADIATION_SET, Kind.RADIATION, Kind.IMAGE, Kind.OTHER})
_HARMLESS_MENTIONS = frozenset({Kind.IMAGE, Kind.REGISTRATION})

_NOT_SEARCHED = frozenset(
    {
        "ROIContourSequence",  # large, and its images are listed again under the frame of reference
        "OriginalAttributesSequence",  # what an archive has replaced
    }
)
_NOT_OBJECTS = (
    "ReferencedStudySequence",
    "RTReferencedStudySequence",
    "ReferencedPatientSequence",
    "ReferencedVisitSequence",
    "ReferencedPerformedProcedureStepSequence",
    "InstanceLevelReferencedPerformedProcedureStepSequence",
)
_REFERENCED_INSTANCE_TAG = (b"\x08\x00\x55\x11", b"\x00\x08\x11\x55")  # in either byte order
_SOURCE_DOSE_PURPOSE = "121372"
_MAX_DEPTH = 16


@dataclass(frozen=True)
class _Item:
    """A data set or a sequence item, and where it stands."""

    ds: Dataset
    path: str = ""

    def children(self, sequence: str | Private) -> list["_Item"]:
        if isinstance(sequence, str):
            return self.numbered(sequence, items(self.ds, sequence))
        found = self.private(sequence)
        inner = [item for item in found if isinstance(item, Dataset)] if isinstance(found, Sequence) else []
        return self.numbered(sequence.keyword, inner)

    def numbered(self, keyword: str, inner: Sequence[Dataset]) -> list["_Item"]:
        prefix = f"{self.path}.{keyword}" if self.path else keyword
        return [_Item(item, f"{prefix}[{index}]") for index, item in enumerate(inner)]

    def private(self, attribute: Private) -> object:
        try:
            return dictionary.get(self.ds, attribute)
        except UNREADABLE:
            return None

    @property
    def stated_kind(self) -> Kind:
        return kind_of(text(self.ds, "ReferencedSOPClassUID"))

    def link(self, kind: LinkKind) -> Link:
        uid, class_uid = text(self.ds, "ReferencedSOPInstanceUID"), text(self.ds, "ReferencedSOPClassUID")
        return Link(kind, uid, class_uid, path=self.path)

    def links(self, sequence: str | Private, kind: LinkKind) -> list[Link]:
        return [child.link(kind) for child in self.children(sequence)]


def read_links(ds: Dataset, kind: Kind) -> tuple[Link, ...]:
    """Every reference to another instance. That of a diagnostic image to its localiser is left out."""
    if kind is Kind.IMAGE and text(ds, "Modality") != "RTIMAGE":
        return ()
    root = _Item(ds)
    links = [link for link in _READERS.get(kind, _definition_sources)(root) if link.to_uid]
    seen = {"", text(ds, "SOPInstanceUID"), *(link.to_uid for link in links)}
    for item in _mentions(root):
        by_class = kind in _LINKED_BY_CLASS or item.stated_kind in _HARMLESS_MENTIONS
        link = item.link(_LINK_TO.get(item.stated_kind, LinkKind.OTHER) if by_class else LinkKind.OTHER)
        if link.to_uid not in seen:
            seen.add(link.to_uid)
            links.append(link)
    return tuple(links)


def _first_generation_dose(dose: _Item) -> Iterator[Link]:
    for plan in dose.children("ReferencedRTPlanSequence"):
        link = plan.link(LinkKind.PLAN)
        groups = plan.children("ReferencedFractionGroupSequence")
        for group in groups:
            number = integer(group.ds, "ReferencedFractionGroupNumber")
            yield from _for_each_beam(replace(link, fraction_group=number), group)
        if not groups:
            yield from _for_each_beam(link, plan)
    for record in dose.children("ReferencedTreatmentRecordSequence"):
        yield from _for_each_beam(record.link(LinkKind.RECORD), record)
    for holder in (dose, *dose.children("PlanOverviewSequence")):
        yield from holder.links("ReferencedStructureSetSequence", LinkKind.STRUCTURES)
    yield from dose.links("ReferencedSpatialRegistrationSequence", LinkKind.REGISTRATION)
    terms = _composite_terms(dose)
    yield from terms
    weighted = {term.to_uid for term in terms}
    for item in dose.children("ReferencedInstanceSequence"):
        purposes = [text(code, "CodeValue") for code in items(item.ds, "PurposeOfReferenceCodeSequence")]
        link = item.link(LinkKind.SOURCE_DOSE)
        if (
            item.stated_kind in GRID_KINDS or _SOURCE_DOSE_PURPOSE in purposes
        ) and link.to_uid not in weighted:
            yield link


def _for_each_beam(link: Link, item: _Item) -> list[Link]:
    beams = [integer(beam, "ReferencedBeamNumber") for beam in items(item.ds, "ReferencedBeamSequence")]
    for setup in items(item.ds, "ReferencedBrachyApplicationSetupSequence"):
        beams.append(integer(setup, "ReferencedBrachyApplicationSetupNumber"))
    return [replace(link, beam=beam) for beam in beams] or [link]


def _enhanced_dose(dose: _Item) -> Iterator[Link]:
    """The dose that a histogram tallied comes before the terms of that dose."""
    terms = _composite_terms(dose)
    weighted = {term.to_uid for term in terms}
    for item in dose.children("SourceImageSequence"):
        link = item.link(LinkKind.SOURCE_DOSE if item.stated_kind in GRID_KINDS else LinkKind.IMAGE)
        if link.to_uid not in weighted:
            yield link
    yield from terms
    for radiation in dose.children(Private.CONTRIBUTING_RADIATION_SEQUENCE):
        yield _contribution(radiation, LinkKind.RADIATION)
        yield from _partial_deliveries(radiation)
    for radiation_set in dose.children(Private.CONTRIBUTING_RADIATION_SET_SEQUENCE):
        yield _contribution(radiation_set, LinkKind.RADIATION_SET)
        for radiation in radiation_set.children(Private.CONTRIBUTING_RADIATION_SEQUENCE):
            complete = radiation.private(Private.RADIATION_COMPLETION_STATUS) == "COMPLETE"
            once = replace(_contribution(radiation, LinkKind.RADIATION), fractions=1 if complete else None)
            yield from _partial_deliveries(radiation) or [once]
    for record in dose.children(Private.CONTRIBUTING_RT_RADIATION_RECORD_SEQUENCE):
        session_uid = text(record.ds, "TreatmentSessionUID") or None
        yield replace(record.link(LinkKind.RECORD), session_uid=session_uid)
    yield from dose.links("ReferencedSpatialRegistrationSequence", LinkKind.REGISTRATION)
    yield from dose.links(Private.REFERENCED_RT_SEGMENT_ANNOTATION_SEQUENCE, LinkKind.ANNOTATION)
    yield from dose.links(
        Private.REFERENCED_DOSE_CALCULATION_ANNOTATION_OBJECT_SEQUENCE, LinkKind.CALCULATION
    )


def _composite_terms(dose: _Item) -> list[Link]:
    return [
        replace(
            term.link(LinkKind.SOURCE_DOSE), weight=finite(term.private(Private.DOSE_CONTRIBUTION_WEIGHT))
        )
        for term in dose.children(Private.COMPOSITE_DOSE_SEQUENCE)
    ]


def _contribution(item: _Item, kind: LinkKind) -> Link:
    """An RT Plan may stand in for a radiation set and, with a beam number, for a radiation."""
    beam = integer(item.ds, "ReferencedBeamNumber")
    stands_in = item.stated_kind is Kind.PLAN or beam is not None
    return replace(
        item.link(LinkKind.PLAN if stands_in else kind),
        fraction_group=integer(item.ds, "ReferencedFractionGroupNumber"),
        beam=beam,
        fractions=whole(item.private(Private.NUMBER_OF_COMPLETE_FRACTIONS_CONTRIBUTING)),
    )


def _partial_deliveries(radiation: _Item) -> list[Link]:
    return [
        replace(
            _contribution(radiation, LinkKind.RADIATION),
            fractions=None,
            start_meterset=finite(limits.private(Private.START_METERSET)),
            stop_meterset=finite(limits.private(Private.STOP_METERSET)),
            path=limits.path,
        )
        for limits in radiation.children(Private.PARTIAL_DELIVERY_LIMITS_SEQUENCE)
    ]


def _plan(plan: _Item) -> Iterator[Link]:
    yield from plan.links("ReferencedStructureSetSequence", LinkKind.STRUCTURES)
    for item in plan.children("ReferencedRTPlanSequence"):
        relationship = text(item.ds, "RTPlanRelationship") or None
        yield replace(item.link(LinkKind.RELATED_PLAN), relationship=relationship)
    yield from _definition_sources(plan)


def _record(record: _Item) -> Iterator[Link]:
    for link in record.links("ReferencedRTPlanSequence", LinkKind.PLAN):
        yield replace(link, fraction_group=integer(record.ds, "ReferencedFractionGroupNumber"))


def _radiation_set(radiation_set: _Item) -> Iterator[Link]:
    yield from radiation_set.links("RTRadiationSequence", LinkKind.RADIATION)
    yield from _definition_sources(radiation_set)


def _radiation_record(record: _Item) -> Iterator[Link]:
    yield from record.links("ReferencedRTInstanceSequence", LinkKind.RADIATION)
    yield from _definition_sources(record)


def _record_set(record_set: _Item) -> Iterator[Link]:
    yield from record_set.links("ReferencedRTRadiationSetSequence", LinkKind.RADIATION_SET)
    for link in record_set.links("ReferencedRTRadiationRecordSequence", LinkKind.RECORD):
        yield replace(link, session_uid=text(record_set.ds, "TreatmentSessionUID") or None)


def _annotation(annotation: _Item) -> Iterator[Link]:
    """One link for each object that holds geometry, however many segments lie in it."""
    geometry: dict[str, Link] = {}
    for segment in annotation.children("SegmentReferenceSequence"):
        for direct in segment.children("DirectSegmentReferenceSequence"):
            for link in direct.links("ReferencedSOPSequence", LinkKind.STRUCTURES):
                geometry.setdefault(link.to_uid, link)
    yield from geometry.values()


def _definition_sources(root: _Item) -> Iterator[Link]:
    for item in root.children("DefinitionSourceSequence"):
        yield replace(item.link(LinkKind.DEFINITION_SOURCE), beam=integer(item.ds, "ReferencedBeamNumber"))


_READERS: Mapping[Kind, Callable[[_Item], Iterator[Link]]] = {
    **dict.fromkeys(PROFILE_KINDS, _enhanced_dose),
    Kind.RT_DOSE: _first_generation_dose,
    Kind.PLAN: _plan,
    Kind.RECORD: _record,
    Kind.RADIATION_SET: _radiation_set,
    Kind.RADIATION_RECORD: _radiation_record,
    Kind.RECORD_SET: _record_set,
    Kind.SEGMENT_ANNOTATION: _annotation,
}


def _mentions(parent: _Item, depth: int = 0) -> Iterator[_Item]:
    """Every item of a public sequence that names an instance."""
    for tag in sorted(_sequence_tags().intersection(map(int, parent.ds.keys()))):
        if not _may_name_an_instance(parent.ds, tag):
            continue
        keyword = keyword_for_tag(tag)
        for child in parent.numbered(keyword, items_at(parent.ds, BaseTag(tag))):
            if keyword not in _NOT_OBJECTS and "ReferencedSOPInstanceUID" in child.ds:
                yield child
            if depth < _MAX_DEPTH:
                yield from _mentions(child, depth + 1)


def _may_name_an_instance(ds: Dataset, tag: int) -> bool:
    """A look at a sequence's bytes saves parsing the thousands of control points that name none."""
    element = ds.get_item(tag)
    if not isinstance(element, RawDataElement):
        return True
    return any(pattern in (element.value or b"") for pattern in _REFERENCED_INSTANCE_TAG)


@cache
def _sequence_tags() -> frozenset[int]:
    return frozenset(
        tag
        for tag, (vr, *_, keyword) in DicomDictionary.items()
        if vr == "SQ" and keyword not in _NOT_SEARCHED
    )
