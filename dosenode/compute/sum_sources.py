"""The doses of a sum, each with what its header and its plan say that it is the dose of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydicom import Dataset

from dosenode.compute.contents import ancestors, placed, plan_of, stated_parts, treatment_parts
from dosenode.compute.documents import Context, Document, read_context, read_document
from dosenode.compute.holdings import shortfall, together
from dosenode.errors import InputError
from dosenode.iod import codes
from dosenode.iod.classes import GRID_KINDS
from dosenode.iod.dose_module import DoseModule
from dosenode.iod.dose_module_reader import read_dose_module
from dosenode.iod.lineage import (
    NOT_AS_PLANNED,
    UNKNOWN_PLAN,
    Held,
    Lineage,
    Part,
    Trait,
    are_of_one_plan,
    read_lineage,
)
from dosenode.iod.summary import DoseFacts, Link, LinkKind, Summary
from dosenode.iod.summation import BEAM_TYPES, SESSION_TYPES, SETUP_TYPES, read_summation
from dosenode.iod.treatment import Plan

_BRACHY_TYPES = {Trait.BRACHY: "HDR", Trait.PROTRACTED: "UNKNOWN"}


@dataclass(frozen=True)
class SumInputs:
    """The first dose is the primary one. Each is one file, or the files of its planes.

    `context` may hold plans, radiation sets, radiations, records, record sets, structures, and the sources
    of composites. Whatever the doses do not lead to is ignored.
    """

    doses: tuple[tuple[Path, ...], ...]
    context: tuple[Path, ...] = ()
    registrations: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False)
class Source:
    files: tuple[Document, ...]
    facts: DoseFacts
    stated: DoseModule  # as far as the object itself states it
    parts: tuple[Part, ...]  # those of its lineage, or else its own, or else those of its sources
    carried: Held  # by its lineage, where that gives the parts
    plans: tuple[Document, ...]  # those of its plans that are at hand
    names_its_plan: bool  # false where `parts` are those of its sources, which may hold any share of them
    lineage: Lineage | None  # of a dose that we made

    @property
    def traits(self) -> frozenset[str]:
        return self.lineage.traits if self.lineage else frozenset()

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
        """Of one fraction by its type, and planned. One that was measured stands for itself."""
        return self._is_typed_as_session and self.is_planned

    @property
    def _is_typed_as_session(self) -> bool:
        return self.facts.summation_type in SESSION_TYPES or Trait.SESSION in self.traits

    @property
    def is_planned(self) -> bool:
        return self.facts.data_source in ("", "PLANNED") and not self.is_delivered

    @property
    def is_by_beam(self) -> bool:
        """Whether it is the dose of certain beams, set-ups or radiations, even if it does not say which."""
        is_typed = self.facts.summation_type in BEAM_TYPES | SETUP_TYPES
        return is_typed or any(part.beam is not None for part in self.parts)

    @property
    def is_segment(self) -> bool:
        """Whether it holds only a stretch of a beam, or is a sum with one in it."""
        is_typed = self.facts.summation_type == "CONTROL_POINT" or self.facts.scope == "PARTIAL"
        return is_typed or Trait.STRETCHES in self.traits

    @property
    def is_untraced(self) -> bool:
        return self.facts.is_untraced

    @property
    def is_delivered(self) -> bool:
        return "RECORD" in (self.facts.summation_type, self.facts.data_source)

    @property
    def is_planned_fraction(self) -> bool:
        """One fraction that stands for every other. One that was recorded or measured stands for itself."""
        return self.stated_fractions == 1 and self.is_planned and Trait.RECOUNTED not in self.traits

    @property
    def is_weighted(self) -> bool:
        """Whether it is a composite that no longer stands for its plans as they were written."""
        altered = {codes.COMPOSED_FOR_FRACTIONS_DELIVERED.value, codes.COMPOSED_WITH_RADIOBIOLOGY.value}
        if altered.intersection(self.facts.derivation_codes) or self.facts.has_lost_lineage:
            return True
        if self.lineage:  # which tells a weight from the factor that brought one fraction to its course
            return bool(self.traits & NOT_AS_PLANNED)
        return any(source.weight not in (1, None) for source in self.stated.sources)

    @property
    def is_scaled_down(self) -> bool:
        """Whether it is a composite that already holds only a share of a course."""
        by_fractions = codes.COMPOSED_FOR_FRACTIONS_DELIVERED.value in self.facts.derivation_codes
        by_weight = any(0 < (source.weight or 0) < 1 for source in self.stated.sources)
        return by_fractions or by_weight or Trait.SHARE in self.traits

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
        if self._is_typed_as_session:
            return 1
        if self.stated.radiation and not self.stated.radiation.intervals:
            return self.stated.radiation.fractions or None
        match self.stated.radiation_sets:
            case [only] if not only.extras:
                return only.fractions or None
        return (self.lineage.fractions or self._count_of_its_beams) if self.lineage else None

    @property
    def _count_of_its_beams(self) -> int | None:
        """Radiations that were summed without their set turn out to share their sessions once it is given."""
        counts = set(self.carried.values())
        is_one_course = len(self.groups) == 1 and are_of_one_plan(self.parts) and not self.is_weighted
        return counts.pop() or None if is_one_course and len(counts) == 1 else None

    @property
    def whole_fractions(self) -> int | None:
        """As `stated_fractions`, also where it holds unfinished ones besides."""
        sets = self.stated.radiation_sets
        return sets[0].fractions if len(sets) == 1 else self.stated_fractions

    @property
    def held(self) -> Held:
        return self.carried or dict.fromkeys(self.parts, self.whole_fractions)

    @property
    def shortfall(self) -> tuple[int, int] | None:
        """The fractions held and planned, where it has too few of some plan at hand."""
        as_stated = dict.fromkeys(self.parts, self.whole_fractions)
        return shortfall(as_stated, self.plans) or shortfall(self.carried, self.plans)

    @property
    def lacks_fractions(self) -> bool:
        """Of its one plan. In a sum of several, a replan may have given the rest."""
        return Trait.LACKS_FRACTIONS in self.traits or (are_of_one_plan(self.parts) and bool(self.shortfall))

    @property
    def has_unchecked_parts(self) -> bool:
        """Whether it holds beams, a group or a count of fractions of a plan that is not at hand."""
        known = {plan.uid for plan in self.plans}
        elsewhere = ((part, count) for part, count in self.held.items() if part.plan_uid not in known)
        return any(part != Part(part.plan_uid) or count is not None for part, count in elsewhere)

    @property
    def lacked_beams(self) -> bool:
        """Whether it was seen to lack some, and no plan at hand can show that they have been added."""
        return Trait.LACKS_BEAMS in self.traits and self.has_unchecked_parts

    @property
    def records(self) -> list[Link]:
        """The records that it is the dose of, each with its beam where only that one counts."""
        return [link for link in self.summary.links if link.kind is LinkKind.RECORD]

    @property
    def brachy_types(self) -> set[str]:
        """Of each of its plans. The empty one stands for external beam, which is presumed without a plan."""
        types = {plan_of(plan).brachy_type for plan in self.plans}
        if types and len(self.plans) == len({part.plan_uid for part in self.parts}):
            return types
        types |= {kind for trait, kind in _BRACHY_TYPES.items() if trait in self.traits}
        return types or {"UNKNOWN" if self.facts.summation_type in SETUP_TYPES else ""}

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
        if file.summary.kind not in GRID_KINDS or not file.summary.dose_facts.planes:
            raise InputError(
                f"{file.path} has no dose grid; expected an RT Dose or an RT Dose Image with one."
            )
    all_zero = all(file.summary.dose_facts.all_zero for file in files)
    own, lineage = tuple(stated_parts(first, context)), read_lineage(first.ds)
    carried = _carried(lineage, own, context)
    parts = tuple(dict.fromkeys(carried or own or _inherited(first, context)))
    cited = (context.get(uid) for uid in dict.fromkeys(part.plan_uid for part in parts))
    plans = tuple(plan for plan in cited if plan and isinstance(plan.summary.detail, Plan))
    return Source(
        tuple(files),
        replace(first.summary.dose_facts, all_zero=all_zero),
        read_dose_module(first.ds),
        parts,
        carried,
        plans,
        names_its_plan=bool(own) and {part.plan_uid for part in parts} <= {part.plan_uid for part in own},
        lineage=lineage,
    )


def _carried(lineage: Lineage | None, own: Sequence[Part], context: Context) -> Held:
    """It says more than the references can, unless those place a radiation that it could not."""
    stated = lineage.parts if lineage else {}
    carried = together({placed(part, context): count} for part, count in stated.items())
    plans = {part.plan_uid for part in own}
    is_placed_by_own = own and all(part.plan_uid in plans or _is_unplaced(part) for part in carried)
    return {} if is_placed_by_own and any(map(_is_unplaced, carried)) else carried


def _is_unplaced(part: Part) -> bool:
    return not part.plan_uid and part != UNKNOWN_PLAN


def _inherited(composite: Document, context: Context) -> list[Part]:
    """The parts of another system's composite, as far as its sources at hand show them."""
    parts = [
        part for _, dose, _ in ancestors(composite, context) if dose for part in stated_parts(dose, context)
    ]
    terms = map(context.get, composite.summary.cited(LinkKind.SOURCE_DOSE))
    is_all_known = all(
        term and (any(stated_parts(term, context)) or term.summary.cited(LinkKind.SOURCE_DOSE))
        for term in terms
    )
    return parts if is_all_known or not parts else [*parts, UNKNOWN_PLAN]


def plans_of(sources: Iterable[Source]) -> list[Document]:
    """Those at hand, each once."""
    return list({plan.uid: plan for source in sources for plan in source.plans}.values())


def missing_parts(sources: Sequence[Source]) -> list[Part]:
    """The beams of the sources' plans that none of them holds."""
    plans = plans_of(sources)
    held = [part for source in sources for part in source.parts]
    return [part for plan in plans for part in treatment_parts(plan) if not any(map(part.overlaps, held))]


def segment_of(source: Source) -> object:
    """What tells one stretch of a beam from another."""
    if Trait.STRETCHES in source.traits:
        return source.uid
    radiation = source.stated.radiation
    return radiation.intervals if radiation else read_summation(source.files[0].ds).plans
