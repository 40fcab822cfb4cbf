"""The doses of a sum, each with what its header and its plan say that it is the dose of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydicom import Dataset

from dosenode.compute.documents import Context, Document, read_context, read_document
from dosenode.errors import InputError
from dosenode.iod import codes
from dosenode.iod.classes import GRID_KINDS, Kind
from dosenode.iod.dose_module import DoseModule
from dosenode.iod.dose_module_reader import read_dose_module
from dosenode.iod.summary import DoseFacts, Link, LinkKind, Summary
from dosenode.iod.summation import BEAM_TYPES, SESSION_TYPES, SETUP_TYPES, read_summation
from dosenode.iod.treatment import Plan


@dataclass(frozen=True)
class SumInputs:
    """The first dose is the primary one. Each is one file, or the files of its planes.

    `context` may hold plans, radiation sets, radiations, records, record sets, structures, and the sources
    of composites. Whatever the doses do not lead to is ignored.
    """

    doses: tuple[tuple[Path, ...], ...]
    context: tuple[Path, ...] = ()
    registrations: tuple[Path, ...] = ()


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
        return f"plan {self.plan_uid}" if self.group is None else f"fraction group {self.group}"

    def overlaps(self, other: "Part") -> bool:
        if isinstance(self.beam, str) and isinstance(other.beam, str):
            return self.beam == other.beam
        pairs = ((self.group, other.group), (self.beam, other.beam))
        return self.plan_uid == other.plan_uid and all(a is None or b is None or a == b for a, b in pairs)


@dataclass(frozen=True, eq=False)
class Source:
    files: tuple[Document, ...]
    facts: DoseFacts
    stated: DoseModule  # as far as the object itself states it
    parts: tuple[Part, ...]  # its own or, where it names none, those of the doses that it was made from
    plans: tuple[Document, ...]  # those of its plans that are at hand
    names_its_plan: bool  # false where `parts` are those of its sources, which may hold any share of them

    @property
    def summary(self) -> Summary:
        return self.files[0].summary

    @property
    def uid(self) -> str:
        return self.summary.uid

    @property
    def datasets(self) -> list[Dataset]:
        return [file.ds for file in self.files]

    @property
    def is_session(self) -> bool:
        return self.facts.summation_type in SESSION_TYPES

    @property
    def is_by_beam(self) -> bool:
        """Whether it is the dose of certain beams, set-ups or radiations, even if it does not say which."""
        is_typed = self.facts.summation_type in BEAM_TYPES | SETUP_TYPES
        return is_typed or any(part.beam is not None for part in self.parts)

    @property
    def is_segment(self) -> bool:
        """Whether it holds only a stretch of a beam."""
        return self.facts.summation_type == "CONTROL_POINT" or self.facts.scope == "PARTIAL"

    @property
    def is_delivered(self) -> bool:
        return "RECORD" in (self.facts.summation_type, self.facts.data_source)

    @property
    def is_planned_fraction(self) -> bool:
        """One fraction that stands for every other. One that was recorded or measured stands for itself."""
        return self.stated_fractions == 1 and self.facts.data_source in ("", "PLANNED")

    @property
    def is_weighted(self) -> bool:
        """Whether it is a composite that no longer stands for its plans as they were written."""
        weights = {source.weight for source in self.stated.sources}
        altered = {codes.COMPOSED_FOR_FRACTIONS_DELIVERED.value, codes.COMPOSED_WITH_RADIOBIOLOGY.value}
        return bool(weights - {1.0, None} or altered.intersection(self.facts.derivation_codes))

    @property
    def is_scaled_down(self) -> bool:
        """Whether it is a composite that already holds only a share of a course."""
        by_fractions = codes.COMPOSED_FOR_FRACTIONS_DELIVERED.value in self.facts.derivation_codes
        return by_fractions or any(0 < (source.weight or 0) < 1 for source in self.stated.sources)

    @property
    def groups(self) -> set[tuple[str, int | None]]:
        """The fraction groups that it has dose of, each with its plan."""
        found: set[tuple[str, int | None]] = set()
        for part in self.parts:
            known = [p for plan in self.plans for p in treatment_parts(plan) if p.overlaps(part)]
            found.update((p.plan_uid, p.group) for p in known or [part])
        return found

    @property
    def planned_fractions(self) -> int | None:
        """Of its one fraction group."""
        groups = self.groups
        counts = [g.fractions for p in self.plans for g in plan_of(p).groups if {(p.uid, g.number)} == groups]
        return counts[0] if counts and counts[0] and counts[0] > 0 else None

    @property
    def stated_fractions(self) -> int | None:
        """The number of whole fractions that the object itself says it holds."""
        if self.is_session:
            return 1
        if self.stated.radiation and not self.stated.radiation.intervals:
            return self.stated.radiation.fractions or None
        match self.stated.radiation_sets:
            case [only] if not only.extras:
                return only.fractions or None
        return None

    @property
    def records(self) -> list[Link]:
        """The records that it is the dose of, each with its beam where only that one counts."""
        return [link for link in self.summary.links if link.kind is LinkKind.RECORD]

    @property
    def brachy_types(self) -> set[str]:
        """Of each of its plans. The empty one stands for external beam, which is presumed without a plan."""
        unseen = "UNKNOWN" if self.facts.summation_type in SETUP_TYPES else ""
        return {plan_of(plan).brachy_type for plan in self.plans} or {unseen}

    def overlaps(self, other: "Source") -> bool:
        return any(p.overlaps(q) for p in self.parts for q in other.parts)


def read_sources(inputs: SumInputs) -> tuple[list[Source], Context]:
    """The doses are part of their own context, since one may have been made from another."""
    if not inputs.doses or not all(inputs.doses):
        raise InputError("There is no dose to sum.")
    doses = [tuple(map(read_document, paths)) for paths in inputs.doses]
    context = read_context(inputs.context) | {file.uid: file for files in doses for file in files}
    return [source_of(files, context) for files in doses], context


def source_of(files: Sequence[Document], context: Context) -> Source:
    first = files[0]
    for file in files:
        facts = file.summary.detail
        if file.summary.kind not in GRID_KINDS or not isinstance(facts, DoseFacts) or not facts.planes:
            raise InputError(
                f"{file.path} has no dose grid; expected an RT Dose or an RT Dose Image with one."
            )
    all_zero = all(facts_of(file.summary).all_zero for file in files)
    inherited = (part for _, dose, _ in ancestors(first, context) if dose for part in _parts(dose, context))
    own = list(_parts(first, context))
    parts = tuple(dict.fromkeys(own or inherited))
    cited = (context.get(uid) for uid in dict.fromkeys(part.plan_uid for part in parts))
    plans = tuple(plan for plan in cited if plan and isinstance(plan.summary.detail, Plan))
    return Source(
        tuple(files),
        replace(facts_of(first.summary), all_zero=all_zero),
        read_dose_module(first.ds),
        parts,
        plans,
        names_its_plan=bool(own),
    )


def ancestors(dose: Document, context: Context) -> Iterator[tuple[str, Document | None, float]]:
    """Each dose that went into this one at any depth: its UID, itself if at hand, and its weight's sign."""
    seen, pending = {(dose.uid, 1.0)}, [(dose, 1.0)]
    while pending:
        composite, sign = pending.pop()
        for term in read_dose_module(composite.ds).sources:
            uid, signed = term.reference.uid, -sign if (term.weight or 0) < 0 else sign
            if term.weight != 0 and (uid, signed) not in seen:
                seen.add((uid, signed))
                yield uid, context.get(uid), signed
                pending += [(context[uid], signed)] if uid in context else []


def plan_of(document: Document) -> Plan:
    plan = document.summary.detail
    if not isinstance(plan, Plan):
        raise InputError(f"{document.path} cannot be read as a plan. `dosenode validate` shows why.")
    return plan


def treatment_parts(document: Document) -> list[Part]:
    """Every beam, set-up or radiation with which a plan gives dose."""
    plan = plan_of(document)
    return [Part(document.uid, plan.groups[0].number, uid) for uid in plan.radiation_uids] or [
        Part(document.uid, group.number, beam.number)
        for group in plan.groups
        for beam in group.beams
        if beam.is_treatment and group.fractions != 0
    ]


def missing_parts(sources: Sequence[Source]) -> list[Part]:
    """The beams of the sources' plans that none of them holds."""
    plans = dict.fromkeys(plan for source in sources for plan in source.plans)
    held = [part for source in sources for part in source.parts]
    return [part for plan in plans for part in treatment_parts(plan) if not any(map(part.overlaps, held))]


def facts_of(dose: Summary) -> DoseFacts:
    return dose.detail if isinstance(dose.detail, DoseFacts) else DoseFacts()


def _parts(dose: Document, context: Context) -> Iterator[Part]:
    facts = facts_of(dose.summary)
    is_whole = facts.summation_type in ("PLAN", "MULTI_PLAN") or facts.scope == "ACCUMULATED"
    for link in dose.summary.links:
        if link.kind is LinkKind.RADIATION_SET or (link.kind is LinkKind.PLAN and is_whole):
            yield Part(link.to_uid)
        elif link.kind is LinkKind.PLAN:
            one_beam = not facts.summation_type.startswith("FRACTION")
            yield Part(link.to_uid, _group_meant(link, context), link.beam if one_beam else None)
        elif link.kind is LinkKind.RADIATION and not is_whole:
            sets = (uid for uid, other in context.items() if link.to_uid in other.summary.cited(link.kind))
            plans = (uid for uid in sets if context[uid].summary.kind is Kind.RADIATION_SET)
            yield Part(next(plans, ""), beam=link.to_uid)


def _group_meant(link: Link, context: Context) -> int | None:
    """A plan's only fraction group is meant, however it is numbered."""
    plan = context[link.to_uid].summary.detail if link.to_uid in context else None
    if isinstance(plan, Plan) and len(plan.groups) == 1 and link.fraction_group is not None:
        return plan.groups[0].number
    return link.fraction_group


def segment_of(source: Source) -> object:
    """What tells one stretch of a beam from another."""
    radiation = source.stated.radiation
    return radiation.intervals if radiation else read_summation(source.files[0].ds).plans
