"""From each Dose Summation Type to a Dose Scope. The fraction counts come from the plan."""

from collections.abc import Sequence
from dataclasses import replace

from pydicom import Dataset

from dosenode.errors import InputError
from dosenode.iod.attributes import integer, items, number
from dosenode.iod.citation import Reference, find
from dosenode.iod.dose_module import DoseModule, Radiation, RadiationSet
from dosenode.iod.summation import BEAM_TYPES, GROUP_TYPES, SESSION_TYPES, SETUP_TYPES, PlanPart, Summation
from dosenode.iod.treatment import FractionGroup, Plan
from dosenode.iod.treatment_reader import read_plan


class UndescribedError(Exception):
    """No scope but COMPOSITE is true of the dose. The message completes "since ..."."""


def scoped(module: DoseModule, summation: Summation, context: Sequence[Dataset]) -> DoseModule:
    """`module` with its scope and the radiations that contribute."""
    if summation.type == "RECORD":
        raise UndescribedError("the fractions that its records hold are not counted")
    if not summation.plans:
        raise UndescribedError("it cites no plan")
    if summation.type in ("MULTI_PLAN", "PLAN_OVERVIEW"):
        return replace(module, scope="ACCUMULATED", radiation_sets=_whole_plans(summation, context))
    if len(summation.plans) > 1:
        raise UndescribedError(f"it is of type {summation.type} but cites several plans")
    if summation.type == "PLAN":
        return replace(module, scope="RADIATION_SET", radiation_sets=_whole_plans(summation, context))
    if summation.type in GROUP_TYPES:
        return _of_group(module, summation.type, summation.plans[0], context)
    raise UndescribedError(f"its Dose Summation Type, {summation.type or 'empty'}, is not a known one")


def treatment_beams(group: FractionGroup) -> set[int]:
    return {beam.number for beam in group.beams if beam.is_treatment}


def _plan(reference: Reference, context: Sequence[Dataset]) -> tuple[Dataset, Plan]:
    found = find(reference, context)
    if found is None:
        raise UndescribedError(f"its fraction count is in plan {reference.uid}, which was not given (--with)")
    try:
        return found, read_plan(found)
    except InputError as error:
        raise UndescribedError(f"its plan cannot be read ({error})") from None


def _whole_plans(summation: Summation, context: Sequence[Dataset]) -> tuple[RadiationSet, ...]:
    sets = []
    for part in summation.plans:
        counts = {group.fractions for group in _plan(part.reference, context)[1].groups}
        if len(counts) != 1 or not (fractions := counts.pop()):
            raise UndescribedError(f"plan {part.reference.uid} has no one number of fractions")
        sets.append(RadiationSet(part.reference, fractions))
    included = sorted(
        overview.fractions for overview in summation.overviews if overview.fractions is not None
    )
    if len(summation.overviews) > len(sets) or (included and included != sorted(s.fractions for s in sets)):
        raise UndescribedError("its Plan Overview counts other fractions than its plans do")
    return tuple(sets)


def _of_group(module: DoseModule, kind: str, part: PlanPart, context: Sequence[Dataset]) -> DoseModule:
    ds, plan = _plan(part.reference, context)
    groups = [group for group in plan.groups if part.group in (group.number, None)]
    if len(groups) != 1:
        raise UndescribedError(f"its plan has no one fraction group numbered {part.group}")
    group, beams = groups[0], set(part.beams or part.setups)
    fractions = 1 if kind in SESSION_TYPES else group.fractions
    if not fractions:
        raise UndescribedError("its plan states no number of fractions")
    by_beam = kind in BEAM_TYPES | SETUP_TYPES
    if by_beam and not (beams and beams <= {beam.number for beam in group.beams}):
        raise UndescribedError("it does not name beams that its plan has")
    if kind == "CONTROL_POINT":
        segment = Radiation(part.reference, part.beams[0], 0, (_segment(ds, group, part),))
        return replace(module, scope="PARTIAL", radiation=segment)
    if by_beam and len(beams) == 1:
        return replace(module, scope="RADIATION", radiation=Radiation(part.reference, beams.pop(), fractions))
    if len(plan.groups) > 1 or (by_beam and not treatment_beams(group) <= beams):
        raise UndescribedError("it covers more than one beam, but not the whole plan")
    return replace(module, scope="RADIATION_SET", radiation_sets=(RadiationSet(part.reference, fractions),))


def _segment(plan: Dataset, group: FractionGroup, part: PlanPart) -> tuple[float, float]:
    """The cumulative meterset at the two control points."""
    meterset = next((beam.meterset for beam in group.beams if (beam.number,) == part.beams), None)
    for beam in (*items(plan, "BeamSequence"), *items(plan, "IonBeamSequence")):
        if (integer(beam, "BeamNumber"),) != part.beams or not part.control_points:
            continue
        points = (*items(beam, "ControlPointSequence"), *items(beam, "IonControlPointSequence"))
        weights = {integer(p, "ControlPointIndex"): number(p, "CumulativeMetersetWeight") for p in points}
        start, stop = (weights.get(index) for index in part.control_points)
        final = number(beam, "FinalCumulativeMetersetWeight")
        if meterset and final and start is not None and stop is not None and start <= stop:
            return meterset * start / final, meterset * stop / final
    raise UndescribedError("its plan gives no meterset for those control points")
