"""How much of each dose a sum takes, and how many fractions that dose stands for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dosenode.compute.contents import plan_of, treatment_parts
from dosenode.compute.documents import Document
from dosenode.compute.sum_options import SumOptions
from dosenode.compute.sum_sources import Source, plans_of
from dosenode.errors import RefusedError
from dosenode.iod.attributes import Warn
from dosenode.iod.lineage import Held, Part
from dosenode.words import counted


@dataclass(frozen=True, eq=False)
class Term:
    source: Source
    fractions: int | None = None  # that the grid represents
    scale: float = 1.0  # the fractions that count, over those that the grid represents
    weight: float = 1.0
    recovery: float = 0.0
    is_partly_delivered: bool = False
    is_recounted: bool = False  # its count is the user's word, whatever the dose states

    @property
    def corrects_its_count(self) -> bool:
        """A count that is given for converting a share of a course does not make it any more of it."""
        return self.is_recounted and not (self.source.is_delivered or self.source.is_scaled_down)

    @property
    def repeats(self) -> float:
        """How often its fractions count. A whole weight repeats them; any other, such as an RBE, does not."""
        return self.scale * (self.weight if self.weight == round(self.weight) else 1)

    @property
    def held(self) -> Held:
        """What it brings to the sum."""
        held = self.source.held
        if (self.corrects_its_count or self.is_partly_delivered) and len(self.source.groups) == 1:
            held = dict.fromkeys(held, self.fractions)
        return {
            part: None if count is None or self.weight < 0 else math.floor(count * self.repeats + 1e-6)
            for part, count in held.items()
        }

    @property
    def stands_for_its_course(self) -> bool:
        """Whether it is one fraction whose count is still open, so that a later step may scale it up."""
        is_settled = self.is_recounted or self.source.planned_fractions == 1 or self.source.is_segment
        return self.source.is_session and self.factor == 1 and not is_settled

    @property
    def factor(self) -> float:
        """What the dose is multiplied by, after any conversion."""
        return self.scale * self.weight * (1 - self.recovery)

    @property
    def is_weighted(self) -> bool:
        """Scaling one fraction up to the plan's count is not a weighting: it gives the plan's own dose."""
        return self.weight != 1 or self.recovery != 0 or self.is_partly_delivered

    @property
    def is_whole_course(self) -> bool:
        source = self.source
        held, planned = source.stated_fractions, source.planned_fractions
        is_short = held and planned and not math.isclose(held * self.scale, planned)
        return not (self.is_weighted or source.is_weighted or source.is_delivered or is_short)


def terms_of_sum(sources: Sequence[Source], options: SumOptions, warn: Warn) -> list[Term]:
    options.check_count(len(sources))
    terms = [_term(source, index, options, warn) for index, source in enumerate(sources)]
    lone = [t.source for t in terms if t.source.is_session and not _has_course(t, sources, options)]
    if lone and len(lone) < len(terms):
        raise RefusedError(
            f"Dose {lone[0].uid} is of one fraction while others are of whole courses, and its number of "
            "fractions is unknown. Give its plan with --with, or use --fractions."
        )
    for term in terms:
        _warn_if_short(term, warn, has_course=len(terms) == 1 or _has_course(term, sources, options))
    return terms


def terms_of_plan(sources: Sequence[Source], warn: Warn) -> list[Term]:
    """One plan's beam, group or radiation doses, scaled to its fractions. Each beam must have one."""
    terms = []
    for source in covering_doses(sources):
        held, planned = source.stated_fractions, source.planned_fractions
        if held and not planned and (source.is_session or len({s.stated_fractions for s in sources}) > 1):
            raise RefusedError(
                f"Dose {source.uid} holds {held} of its plan's fractions, but the plan does not say how "
                "many it has. Export the doses of the whole course."
            )
        scale = planned / held if held and planned else 1.0
        if scale != 1:
            warn(
                f"Dose {source.uid} holds {held} of the {planned} planned fractions; it was scaled by "
                f"{scale:g}."
            )
        terms.append(Term(source, held or planned, scale))
    return terms


def covering_doses(sources: Sequence[Source]) -> list[Source]:
    """Those of one plan's doses that hold each beam once, the finest first. Placeholders do not compete."""
    plans = {plan.uid: plan for plan in plans_of(sources)}
    if len(plans) != 1 or any({part.plan_uid for part in s.parts} != set(plans) for s in sources):
        cited = sorted({part.plan_uid or str(part) for source in sources for part in source.parts})
        raise RefusedError(
            "The doses must be of one plan, and that plan must be given; they cite "
            f"{', '.join(cited) or 'none'}."
        )
    (plan,) = plans.values()
    needed = treatment_parts(plan)
    usable = [source for source in sources if not (source.is_segment or source.is_delivered)]
    if len(needed) > 1:  # a beam's dose that names no beam would pass for the dose of them all
        usable = [s for s in usable if not s.is_by_beam or all(part.beam is not None for part in s.parts)]
    finer = [source for source in usable if Part(plan.uid) not in source.parts]
    chosen = _one_for_each(needed, finer)
    if len(chosen) < len(needed) or not needed:
        whole = _one_for_each(needed or [Part(plan.uid)], [s for s in usable if s not in finer])
        if not whole:
            missing = ", ".join(str(part) for part in needed if part not in chosen) or "any beam"
            raise RefusedError(f"Plan {plan.uid} has no dose for {missing}. Export the dose of every beam.")
        chosen = whole
    _refuse_strangers(finer, plan)
    return [source for source in sources if source in chosen.values()]


def _one_for_each(needed: Sequence[Part], sources: Sequence[Source]) -> dict[Part, Source]:
    chosen = {}
    for part in needed:
        holders = [source for source in sources if any(part.overlaps(own) for own in source.parts)]
        real = [source for source in holders if not source.facts.all_zero]
        if len(real) > 1:
            raise RefusedError(
                f"Doses {real[0].uid} and {real[1].uid} both hold {part} of plan {part.plan_uid}. Choose one."
            )
        # A beam may truly miss the grid, but an empty dose that cites other beams too says nothing about it.
        empty = [source for source in holders if len(source.parts) == 1 or len(sources) == 1]
        if real or empty:
            chosen[part] = (real or empty)[0]
    return chosen


def _refuse_strangers(sources: Sequence[Source], plan: Document) -> None:
    """A dose of a beam that the plan lacks shows that the two are of different versions."""
    beams = {beam.number for group in plan_of(plan).groups for beam in group.beams}
    for source in sources:
        for part in source.parts:
            if isinstance(part.beam, int) and part.beam not in beams and not source.facts.all_zero:
                raise RefusedError(
                    f"Dose {source.uid} is of {part}, which plan {plan.uid} does not have. Export both again."
                )


def _term(source: Source, index: int, options: SumOptions, warn: Warn) -> Term:
    given = options.fractions[index] if options.fractions else 0
    delivered = options.delivered[index] if options.delivered else None
    if delivered:
        _check_delivered(source, delivered, given, options)
    is_one_fraction = source.is_session or (source.is_planned_fraction and not given)
    if is_one_fraction:
        held = 1
        course = (
            delivered[0] if delivered else given or (None if options.weights else source.planned_fractions)
        )
        scale = 1.0 if course is None else float(course)
        if scale != 1:
            warn(f"Dose {source.uid} is of one fraction; it was scaled by {scale:g}.")
    else:
        held = _fractions_held(source, given, delivered, warn)
        is_all = not delivered or delivered[0] in (delivered[1], None if given else source.stated_fractions)
        scale = delivered[0] / delivered[1] if delivered and not is_all else 1.0
    return Term(
        source,
        held or None,
        scale,
        options.weights[index] if options.weights else 1.0,
        options.recovery[index] if options.recovery else 0.0,
        is_partly_delivered=delivered is not None and delivered[0] != delivered[1],
        is_recounted=bool(given or (is_one_fraction and delivered)),
    )


def _fractions_held(source: Source, given: int, delivered: tuple[int, int] | None, warn: Warn) -> int:
    """0 when unknown. 1/1, and n/n for a dose that is not a whole course, only say "all of it"."""
    is_share = source.is_weighted or source.is_delivered
    has_other_counts = not set(source.carried.values()) <= {None, source.planned_fractions}
    is_as_planned = source.names_its_plan and not (is_share or has_other_counts)
    known = source.stated_fractions or (source.planned_fractions if is_as_planned else None)
    if given and known and given != known:
        taken = counted(given, "fraction")
        warn(f"Dose {source.uid} was taken as {taken}, as asked, although it has {known}.")
    done, of = delivered or (1, 1)
    return given or known or (0 if done == of and (of == 1 or is_share) else of)


def _warn_if_short(term: Term, warn: Warn, *, has_course: bool) -> None:
    source = term.source
    held, planned = source.stated_fractions, source.planned_fractions
    if term.is_weighted or term.is_recounted or term.scale != 1 or source.is_delivered:
        return
    if held and planned and held != planned:
        warn(f"Dose {source.uid} holds {held} of the {planned} planned fractions, and counts as it is.")
    elif source.is_planned_fraction and not has_course:
        warn(f"Dose {source.uid} is of one fraction. With no count from its plan, it counts as it is.")


def _has_course(term: Term, sources: Sequence[Source], options: SumOptions) -> bool:
    given = options.fractions and options.fractions[sources.index(term.source)]
    return bool(given or options.delivered or options.weights or term.source.planned_fractions)


def _check_delivered(source: Source, delivered: tuple[int, int], given: int, options: SumOptions) -> None:
    done, of = delivered
    if done == of and not source.is_planned_fraction:  # all of it, however many fractions that is
        return
    asked = f"--delivered {done}/{of} does not fit dose {source.uid}"
    if (source.is_delivered or source.is_scaled_down) and source.stated_fractions != done:
        raise RefusedError(f"{asked}, which already holds just a share of its course. Use {of}/{of} for it.")
    if len(source.groups) > 1 and not options.equal_fractions:
        raise RefusedError(
            f"{asked}, which holds several fraction groups or plans. Give a dose for each, or scale them "
            "alike with --equal-fractions."
        )
    stated = (
        None if source.is_planned_fraction or source.stated_fractions == done else source.stated_fractions
    )
    count = given or stated or source.planned_fractions
    if count and count != of:
        raise RefusedError(f"{asked}, whose course has {count} fractions. The second number is that count.")
