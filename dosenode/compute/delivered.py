"""Delivered dose: each of a plan's doses, weighted by the fractions that its records hold."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from dosenode.compute.contents import plan_of, treatment_parts
from dosenode.compute.delivered_fractions import Given, given_in_fraction
from dosenode.compute.delivered_records import Entry, Fraction, entries_for, planned_meterset, record_of
from dosenode.compute.documents import Context, Document
from dosenode.compute.sum_effect import effect_of
from dosenode.compute.sum_sources import Source
from dosenode.compute.sum_terms import Term, covering_doses
from dosenode.errors import RefusedError
from dosenode.iod.attributes import Warn
from dosenode.iod.citation import Reference, references_in
from dosenode.iod.dose_module import Extra, RadiationSet, SessionRecord
from dosenode.iod.lineage import Part
from dosenode.iod.treatment import Delivery

_WIDEST_SPREAD = 0.1  # between the beams of one grid, as a share of the most given; never under a fraction

_BY_METERSET = (
    "A beam that was given in part is scaled by its share of the meterset, which is an approximation for "
    "modulated beams."
)
_BY_MEAN = (
    "Beams that share one dose grid were not given equally often, and that grid is scaled by their mean: an "
    "approximation, which a dose for each beam would avoid."
)


@dataclass(frozen=True)
class Account:
    terms: tuple[Term, ...]
    radiation_sets: tuple[RadiationSet, ...]
    records: tuple[SessionRecord, ...]
    documents: tuple[Document, ...]  # the records
    title: str
    notes: tuple[str, ...]
    is_short: bool  # some planned fractions are not complete


@dataclass(frozen=True)
class _Course:
    """One fraction group, as far as it was given."""

    plan: Document
    group: int
    planned: int | None
    metersets: Mapping[Part, float | None]  # of every treatment beam
    given: Mapping[Fraction, Mapping[Part, Given]]

    def count(self, part: Part) -> float:
        return sum(beams[part].share for beams in self.given.values() if part in beams)

    @property
    def complete(self) -> list[Fraction]:
        whole = (f for f, beams in self.given.items() if len(beams) == len(self.metersets))
        return [fraction for fraction in whole if all(g.is_complete for g in self.given[fraction].values())]

    @property
    def partial(self) -> list[Fraction]:
        complete = set(self.complete)
        return [fraction for fraction in self.given if fraction not in complete]


def account_for(sources: Sequence[Source], context: Context, warn: Warn) -> Account:
    by_plan: dict[frozenset[str], list[Source]] = defaultdict(list)
    for source in sources:
        by_plan[frozenset(part.plan_uid for part in source.parts)].append(source)
    terms: list[Term] = []
    courses: list[_Course] = []
    entries: list[Entry] = []
    doubts: list[str] = []
    for doses in map(covering_doses, by_plan.values()):
        own_entries = _entries(doses[0].plans[0], context)
        own_courses = list(_courses(doses[0].plans[0], own_entries, context, warn))
        terms += [_term(source, own_courses, doubts.append) for source in doses]
        courses, entries = courses + own_courses, entries + own_entries
    for given in (g for course in courses for beams in course.given.values() for g in beams.values()):
        doubts += [*given.doubts, *([_BY_METERSET] if given.share < 1 else [])]
    for doubt in doubts:
        warn(doubt)
    records = tuple(dict.fromkeys(entry.record for entry in entries))
    return Account(
        tuple(terms),
        tuple(_radiation_set(course) for course in courses if course.given),
        tuple(SessionRecord(Reference.to(record.ds), record_of(record).session_uid) for record in records),
        records,
        _title(courses, is_approximate=bool(doubts)),
        (*dict.fromkeys(doubts), *(_coverage(course, named=len(courses) > 1) for course in courses)),
        is_short=any(len(course.complete) < (course.planned or 0) for course in courses),
    )


def delivered_sets(plan: Document, context: Context, warn: Warn) -> tuple[RadiationSet, ...]:
    """What the records hold of each fraction group that was begun."""
    courses = _courses(plan, _entries(plan, context), context, warn)
    return tuple(_radiation_set(course) for course in courses if course.given)


def _entries(plan: Document, context: Context) -> list[Entry]:
    if plan_of(plan).is_verification:
        raise RefusedError(
            f"Plan {plan.uid} is a verification plan: what it delivered was not given to the patient."
        )
    entries = entries_for(plan, context)
    if not any(entry.delivery.delivered_meterset != 0 for entry in entries):
        raise RefusedError(
            f"No record of treatment with plan {plan.uid} was given, so nothing counts as delivered."
        )
    return entries


def _courses(plan: Document, entries: Sequence[Entry], context: Context, warn: Warn) -> Iterator[_Course]:
    content = plan_of(plan)
    stretches: dict[tuple[Fraction, Part], list[Delivery]] = defaultdict(list)
    for entry in sorted(entries, key=lambda e: (_in_order(e.fraction), _in_order(e.part.beam or 0))):
        stretches[entry.fraction, entry.part].append(entry.delivery)
    for group in content.groups:
        parts = [part for part in treatment_parts(plan) if part.group == group.number]
        metersets = {part: planned_meterset(part, content, context) for part in parts}
        given: dict[Fraction, dict[Part, Given]] = defaultdict(dict)
        for (fraction, part), deliveries in stretches.items():
            if part in metersets:
                found = given_in_fraction(deliveries, metersets[part], f"{part} in fraction {fraction}")
                for warning in found.warnings:
                    warn(warning)
                if found.share:
                    given[fraction][part] = found
        if parts:
            yield _within_plan(_Course(plan, group.number, group.fractions, metersets, dict(given)))


def _within_plan(course: _Course) -> _Course:
    """A beam that was finished under the next fraction's number makes two entries, but is one fraction."""
    for part in course.metersets:
        given = sum(min(beams[part].share, 1) for beams in course.given.values() if part in beams)
        if course.planned and given > course.planned + 0.01:
            raise RefusedError(
                f"The records hold {given:.4g} fractions of {part}, but plan {course.plan.uid} has only "
                f"{course.planned}. Check for records of another course, or of a repeat with a new number."
            )
    return course


def _term(source: Source, courses: Sequence[_Course], doubt: Warn) -> Term:
    if effect_of(source) or source.is_weighted:
        raise RefusedError(
            f"Dose {source.uid} is weighted or converted. Delivered dose needs the plan's own."
        )
    weights = []
    for course in courses:
        parts = [part for part in course.metersets if any(part.overlaps(own) for own in source.parts)]
        held = source.stated_fractions or course.planned
        if parts and not held:
            raise RefusedError(
                f"Plan {course.plan.uid} does not say how many fractions it has, so one fraction's share of "
                f"dose {source.uid} is unknown."
            )
        weights += [_mean_count(source, course, parts, doubt) / held] if parts and held else []
    if max(weights) - min(weights) > 1e-9:
        raise RefusedError(
            f"Dose {source.uid} holds several fraction groups, of which different shares were given. "
            "Export a dose for each fraction group, or for each beam."
        )
    return Term(
        source, source.stated_fractions or source.planned_fractions, weights[0], is_partly_delivered=True
    )


def _mean_count(source: Source, course: _Course, parts: Sequence[Part], doubt: Warn) -> float:
    counts = [course.count(part) for part in parts]
    spread = max(counts) - min(counts)
    if spread <= 1e-9:
        return counts[0]
    if spread > max(1.0, _WIDEST_SPREAD * max(counts)) + 1e-9:
        raise RefusedError(
            f"The beams of dose {source.uid} were given from {min(counts):.4g} to {max(counts):.4g} times, "
            "so no one factor fits it. Export a dose for each beam, or send the records that are missing."
        )
    doubt(_BY_MEAN)
    metersets = [course.metersets[part] or 0.0 for part in parts]
    metersets = metersets if min(metersets) > 0 else [1.0] * len(parts)
    return sum(count * meterset for count, meterset in zip(counts, metersets, strict=True)) / sum(metersets)


def _radiation_set(course: _Course) -> RadiationSet:
    plan = Reference.to(course.plan.ds)
    radiations = {cited.uid: cited for cited in references_in(course.plan.ds, "RTRadiationSequence")}
    extras = tuple(
        Extra(
            radiations.get(str(part.beam), plan),
            part.beam if isinstance(part.beam, int) else None,
            () if given.is_complete else given.metersets,
        )
        for fraction in course.partial
        for part, given in course.given[fraction].items()
    )
    return RadiationSet(plan, len(course.complete), extras)


def _title(courses: Sequence[_Course], *, is_approximate: bool) -> str:
    complete, partial = sum(len(c.complete) for c in courses), sum(len(c.partial) for c in courses)
    planned = f"/{sum(c.planned or 0 for c in courses)}" if all(c.planned for c in courses) else ""
    return f"delivered {complete}{'+' if partial else ''}{planned} fx{' approx.' if is_approximate else ''}"


def _coverage(course: _Course, *, named: bool) -> str:
    numbers = range(1, (course.planned or 0) + 1)
    is_numbered = all(fraction in numbers for fraction in course.given)
    states = {
        "complete": _listed(course.complete) or "none",
        "in part": _listed(course.partial),
        "missing": _listed([number for number in numbers if is_numbered and number not in course.given]),
    }
    whose = f" of plan {course.plan.uid}, group {course.group}" if named else ""
    listed = "; ".join(f"{state} {fractions}" for state, fractions in states.items() if fractions)
    return f"{len(course.complete)} of {course.planned or 'the'} fractions{whose}: {listed}."


def _listed(fractions: Sequence[Fraction]) -> str:
    """Such as 1-18, 20."""
    numbers = sorted(fraction for fraction in fractions if isinstance(fraction, int))
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    unnumbered = len(fractions) - len(numbers)
    return ", ".join([*words, f"{unnumbered} with no number"] if unnumbered else words)


def _in_order(key: int | str) -> tuple[int, str]:
    return (key, "") if isinstance(key, int) else (0, key)
