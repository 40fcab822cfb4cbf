"""Which of a plan's beams a dose holds, and whether the stored doses hold each beam exactly once."""

from collections import Counter
from dataclasses import dataclass

from dosenode.automation.due.case import Case
from dosenode.automation.due.choices import chosen, stand_in
from dosenode.automation.due.doses import Dose, lineage_parts
from dosenode.automation.holds import HeldError, Hold, hold_id
from dosenode.iod.lineage import Part
from dosenode.iod.summary import Link, LinkKind
from dosenode.iod.treatment import Plan


@dataclass(frozen=True, order=True)
class Slot:
    """A beam or set-up in one fraction group, or a radiation: the least that has a dose of its own."""

    group: int = 0
    beam: int = 0
    radiation_uid: str = ""

    def __str__(self) -> str:
        if self.radiation_uid:
            return f"radiation {self.radiation_uid}"
        return f"beam {self.beam}" + (f" of fraction group {self.group}" if self.group > 1 else "")


def is_whole(case: Case, dose: Dose) -> bool:
    """Whether this is the dose of a plan or more. A dose by beam needs its plan to tell."""
    if not dose.is_by_beam:
        return not dose.is_fragment
    plans = case.summaries(case.plans_of(dose.summary))
    if dose.is_one_session or len(plans) != 1 or not isinstance(plan := plans[0].detail, Plan):
        return False
    slots = _treatment_slots(plan)
    is_lone_beam = len(slots) == 1 and dose.facts.summation_type not in ("BRACHY", "FRACTION")
    return bool(slots) and not is_lone_beam and _held_by(dose, plan) >= slots


def own_doses(case: Case, plan_uid: str) -> list[Dose]:
    """The received doses that are each the whole of this plan, and of nothing else."""
    return [
        dose
        for dose in _planned_doses(case, plan_uid)
        if case.plans_of(dose.summary) == [plan_uid]
        and (dose.is_by_beam or dose.facts.summation_type == "PLAN" or dose.facts.scope == "RADIATION_SET")
        and not dose.is_rescaled
        and not dose.is_all_zero
        and is_whole(case, dose)
        and not _holds_less_than_it_says(case, dose, plan_uid)
    ]


def partial_doses(case: Case, plan_uid: str) -> list[Dose]:
    """The received doses of some of this plan's beams, placeholders included."""
    return [dose for dose in _planned_doses(case, plan_uid) if dose.is_by_beam and not is_whole(case, dose)]


def beam_doses(case: Case, plan_uid: str) -> list[Dose]:
    """Doses that together hold every treatment beam exactly once, in the plan's order; or a hold."""
    _, plan = case.need_plan(plan_uid)
    slots = _treatment_slots(plan)
    held = {dose.uid: (dose, _held_by(dose, plan)) for dose in partial_doses(case, plan_uid)}
    _refuse_strangers(case, plan_uid, plan, {uid: beams for uid, (_, beams) in held.items()})
    cover = {
        uid: beams & slots for uid, (dose, beams) in held.items() if beams & slots and not dose.is_all_zero
    }
    cover = _without_rivals(case, plan_uid, cover)
    for slot in sorted(slots.difference(*cover.values())):
        placeholders = [uid for uid, (dose, beams) in held.items() if dose.is_all_zero and beams == {slot}]
        reason = f"Waiting: {slot} of plan {case.name(plan_uid)} has no dose."
        cover[stand_in(case, (plan_uid, str(slot)), placeholders, reason)] = {slot}
    return [held[uid][0] for uid in sorted(cover, key=lambda uid: min(cover[uid]))]


def untreated_doses(case: Case, plan_uid: str) -> list[str]:
    """The UIDs of real doses that hold only set-up or imaging beams, which no sum takes in."""
    _, plan = case.need_plan(plan_uid)
    held = {dose.uid: _held_by(dose, plan) for dose in partial_doses(case, plan_uid) if not dose.is_all_zero}
    return [uid for uid, beams in held.items() if beams and not beams & _treatment_slots(plan)]


def _planned_doses(case: Case, plan_uid: str) -> list[Dose]:
    planned = (dose for dose in case.doses if dose.is_planned and not dose.is_reworked)
    return [dose for dose in planned if plan_uid in case.plans_of(dose.summary)]


def _holds_less_than_it_says(case: Case, dose: Dose, plan_uid: str) -> bool:
    """One of our sums can be typed PLAN with only some of the plan's beams or fractions."""
    held = lineage_parts(dose.summary)
    plan = next((summary.detail for summary in case.summaries([plan_uid])), None)
    if not held or not isinstance(plan, Plan):
        return False
    has_fewer = any(n is not None and n not in {g.fractions for g in plan.groups} for n in held.values())
    has_groups = len(plan.groups) > 1  # a lone one may be misnumbered
    beams = (
        Part(plan_uid, s.group if has_groups else None, s.radiation_uid or s.beam)
        for s in _treatment_slots(plan)
    )
    return has_fewer or not all(any(map(beam.overlaps, held)) for beam in beams)


def _without_rivals(case: Case, plan_uid: str, cover: dict[str, set[Slot]]) -> dict[str, set[Slot]]:
    while contested := sorted(s for s, n in Counter(s for c in cover.values() for s in c).items() if n > 1):
        rivals = [uid for uid, slots in cover.items() if contested[0] in slots]
        reason = f"{len(rivals)} doses compete for {contested[0]} of plan {case.name(plan_uid)}."
        winner = chosen(case, (plan_uid, str(contested[0])), rivals, reason)
        cover = {uid: slots for uid, slots in cover.items() if uid == winner or not slots & cover[winner]}
    return cover


def _refuse_strangers(case: Case, plan_uid: str, plan: Plan, held: dict[str, set[Slot]]) -> None:
    """A dose of a beam that the plan lacks shows that the two are of different versions."""
    known = _treatment_slots(plan) | {Slot(g.number, b.number) for g in plan.groups for b in g.beams}
    name = case.name(plan_uid)
    if not _treatment_slots(plan):
        raise HeldError(
            Hold(hold_id("no beams", plan_uid), f"Plan {name} lists no treatment beam to add up.")
        )
    for uid, slots in held.items():
        if strangers := sorted(slots - known):
            reason = f"Dose {uid} is of {strangers[0]}, which plan {name} does not have. Export both again."
            raise HeldError(Hold(hold_id("stranger", uid), reason))


def _treatment_slots(plan: Plan) -> set[Slot]:
    """Set-up beams, and a fraction group with no fractions beside others, deliver no dose to await."""
    groups = [group for group in plan.groups if group.fractions != 0] or plan.groups
    beams = {Slot(g.number, beam.number) for g in groups for beam in g.beams if beam.is_treatment}
    return beams | {Slot(radiation_uid=uid) for uid in plan.radiation_uids}


def _held_by(dose: Dose, plan: Plan) -> set[Slot]:
    if plan.radiation_uids:
        return {Slot(radiation_uid=uid) for uid in dose.summary.cited(LinkKind.RADIATION)}
    links = (link for link in dose.summary.links if link.kind is LinkKind.PLAN)
    return {slot for link in links for slot in _slots_of(link, plan, dose.facts.summation_type)}


def _slots_of(link: Link, plan: Plan, summation_type: str) -> set[Slot]:
    """The fraction group may go unsaid, or be misnumbered, where only one can be meant."""
    groups = [g for g in plan.groups if len(plan.groups) == 1 or g.number == link.fraction_group]
    if link.beam is None:
        is_by_group = summation_type.startswith("FRACTION")
        return {Slot(g.number, beam.number) for g in groups for beam in g.beams if is_by_group}
    if link.fraction_group is None:
        groups = [g for g in plan.groups if any(beam.number == link.beam for beam in g.beams)]
    return {Slot(groups[0].number if len(groups) == 1 else link.fraction_group or 0, link.beam)}
