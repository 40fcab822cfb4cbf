"""Chooses the Dose Summation Type under which the first generation can state a dose truthfully."""

from collections.abc import Sequence
from dataclasses import replace

from pydicom import Dataset

from dosenode.errors import RefusedError
from dosenode.iod.attributes import Warn, ignore, integer, items, name_of, text
from dosenode.iod.citation import Reference, find, references_in
from dosenode.iod.classes import Kind, kind_of
from dosenode.iod.dose_module import DoseModule, Radiation, RadiationSet
from dosenode.iod.dose_module_reader import has_dose_module, read_dose_module
from dosenode.iod.lineage import Lineage, Trait, read_lineage
from dosenode.iod.originals import original_attributes
from dosenode.iod.summation import (
    BEAM_TYPES,
    GROUP_TYPES,
    SESSION_TYPES,
    SETUP_TYPES,
    Overview,
    PlanPart,
    Summation,
    read_summation,
)
from dosenode.iod.summation_scopes import treatment_beams
from dosenode.iod.treatment import Plan
from dosenode.iod.treatment_reader import read_plan

OF_SEVERAL_PLANS = frozenset({"MULTI_PLAN", "PLAN_OVERVIEW", "RECORD"})

_ONE_FRACTION_OF = {
    "PLAN": "FRACTION_SESSION",
    "FRACTION": "FRACTION_SESSION",
    "BEAM": "BEAM_SESSION",
    "BRACHY": "BRACHY_SESSION",
}
_PART_TYPES = BEAM_TYPES | SETUP_TYPES
_REMEDY = "or keep --form second"
_OVERVIEW = "so its Dose Summation Type is PLAN_OVERVIEW, which some planning systems do not take."


def summation_of(ds: Dataset, context: Sequence[Dataset] = (), warn: Warn = ignore) -> Summation:
    """For a dose or a histogram of either generation. `context` holds the plans and sources that it cites."""
    if not has_dose_module(ds):
        return _completed(read_summation(ds), ds, warn)
    if (original := original_attributes(ds)) is not None:
        return _completed(read_summation(original), ds, warn)
    module = read_dose_module(ds)
    if module.data_source == "RECORD" and module.records:
        return Summation("RECORD", records=tuple(dict.fromkeys(r.reference for r in module.records)))
    if module.radiation:
        return _of_radiation(module.radiation, ds, context)
    if module.radiation_sets:
        return _of_sets(module.radiation_sets, context, warn)
    return _of_sources(module, ds, [other for other in context if name_of(other) != name_of(ds)], warn)


def composite_summation(sources: Sequence[Dataset], context: Sequence[Dataset] = ()) -> Summation:
    """Several plans give MULTI_PLAN, and one gives PLAN, or the type that names the part of it they cover."""
    summations = [summation_of(source, context) for source in sources]
    if all(summation.type == "RECORD" for summation in summations):
        return Summation("RECORD", records=tuple(dict.fromkeys(r for s in summations for r in s.records)))
    cited = (plan for pair in zip(sources, summations, strict=True) for plan in _plans_behind(*pair, context))
    plans = tuple(PlanPart(plan) for plan in dict.fromkeys(cited))
    if len(plans) > 1:
        return Summation("MULTI_PLAN", plans)
    if not plans:
        raise RefusedError(
            f"Dose {name_of(sources[0])} cites no RT Plan, and a first-generation composite must name the "
            "plans that it is of: use --form second."
        )
    if not all(summation.type in GROUP_TYPES for summation in summations):
        return Summation("PLAN", plans)
    return _of_one_plan(summations, _read_plan(plans[0].reference, context))


def of_one_fraction(summation: Summation, groups: set[int | None]) -> Summation:
    if summation.type in OF_SEVERAL_PLANS or len(groups) > 1 or None in groups:
        raise RefusedError(
            "RT Dose has no summation type for single fractions of several plans. Give the plans with "
            "--with, so that each dose is scaled to its course, or use --form second."
        )
    plans = tuple(replace(plan, group=next(iter(groups))) for plan in summation.plans)
    return Summation(_ONE_FRACTION_OF.get(summation.type, summation.type), plans)


def _completed(stated: Summation, ds: Dataset, warn: Warn) -> Summation:
    """A stated type is kept if it comes with the references that it needs."""
    kind, plans = stated.type, stated.plans
    if kind in ("PLAN", "MULTI_PLAN") and plans:
        return Summation("PLAN" if len(plans) == 1 else "MULTI_PLAN", plans)
    if (kind == "RECORD" and stated.records) or (kind == "PLAN_OVERVIEW" and stated.overviews):
        return stated
    if kind in GROUP_TYPES and len(plans) == 1:
        part = plans[0]
        has_beams = part.beams if kind in BEAM_TYPES else part.setups if kind in SETUP_TYPES else True
        if part.group is not None and has_beams and (part.control_points or kind != "CONTROL_POINT"):
            return stated
    if kind not in ("PLAN", "MULTI_PLAN", "PLAN_OVERVIEW", "FRACTION", ""):
        raise RefusedError(
            f"Dose {name_of(ds)} is of type {kind} but does not name the plan, beams or records that it is "
            "of, which a first-generation object must: use --form second."
        )
    warn(f"Dose {name_of(ds)} does not say which plan it is of, {_OVERVIEW}")
    return Summation("PLAN_OVERVIEW", overviews=(Overview(),))


def _of_radiation(radiation: Radiation, ds: Dataset, context: Sequence[Dataset]) -> Summation:
    reference, beam = _stand_in(radiation.reference, context)
    beam = radiation.beam if radiation.beam is not None else beam
    plan = _read_plan(reference, context) if reference else None
    if reference is None or plan is None or beam is None:
        raise RefusedError(
            f"Dose {name_of(ds)} is of one radiation, which RT Dose can state only as a beam of an RT Plan. "
            f"Give the plan, and any RT Radiation that was defined from it, with --with; {_REMEDY}."
        )
    kind = "BRACHY" if plan.brachy_type else "BEAM"
    for group in plan.groups:
        has_beam = any(candidate.number == beam for candidate in group.beams)
        if has_beam and not radiation.intervals and radiation.fractions in (group.fractions, 1):
            part = PlanPart(reference, group.number, *(((), (beam,)) if plan.brachy_type else ((beam,), ())))
            return Summation(kind if radiation.fractions == group.fractions else f"{kind}_SESSION", (part,))
    raise RefusedError(
        f"Dose {name_of(ds)} is of {radiation.fractions} whole fractions and {len(radiation.intervals)} "
        f"parts of beam {beam}. RT Dose can state only one fraction of a plan's beam, or all of them: "
        "keep --form second."
    )


def _of_sets(sets: Sequence[RadiationSet], context: Sequence[Dataset], warn: Warn) -> Summation:
    if any(radiation_set.extras for radiation_set in sets):
        raise RefusedError(
            "RT Dose can state incomplete fractions only by their records: keep --form second."
        )
    references = [_stand_in(radiation_set.reference, context)[0] for radiation_set in sets]
    parts = tuple(PlanPart(reference) for reference in dict.fromkeys(references) if reference)
    if len(parts) == len(sets):
        plans = [_read_plan(part.reference, context) for part in parts]
        if all(_is_whole(*pair, warn) for pair in zip(sets, plans, strict=True)):
            return Summation("PLAN" if len(parts) == 1 else "MULTI_PLAN", parts)
        if len(sets) == sets[0].fractions == 1 and plans[0] and len(plans[0].groups) == 1:
            return Summation("FRACTION_SESSION", (PlanPart(parts[0].reference, plans[0].groups[0].number),))
    warn(f"The dose is not known to be that of all the fractions of an RT Plan, {_OVERVIEW}")
    cited = (find(radiation_set.reference, context) or Dataset() for radiation_set in sets)
    labels = (text(ds, "RTPlanLabel") or text(ds, "UserContentLabel") for ds in cited)
    overviews = tuple(Overview(label, s.fractions) for label, s in zip(labels, sets, strict=True))
    return Summation("PLAN_OVERVIEW", overviews=overviews)


def _is_whole(radiation_set: RadiationSet, plan: Plan | None, warn: Warn) -> bool:
    if plan is not None:
        return {group.fractions for group in plan.groups} == {radiation_set.fractions}
    if radiation_set.fractions > 1:
        warn(
            f"The dose's {radiation_set.fractions} fractions are taken to be all those of plan "
            f"{radiation_set.reference.uid}. Give the plan with --with to have that checked."
        )
    return radiation_set.fractions > 1


def _of_sources(module: DoseModule, ds: Dataset, context: Sequence[Dataset], warn: Warn) -> Summation:
    sources = [found for source in module.sources if (found := find(source.reference, context))]
    if not sources or len(sources) < len(module.sources):
        raise RefusedError(
            f"Dose {name_of(ds)} is a composite, and only its {len(module.sources)} source doses say which "
            f"plans it is of, as RT Dose must. Give them all with --with, {_REMEDY}."
        )
    lineage = read_lineage(ds) or Lineage(frozenset())
    if len(sources) == 1 and module.sources[0].weight == 1:
        as_its_source = summation_of(sources[0], context, warn)
        if as_its_source.type not in SESSION_TYPES or Trait.RECOUNTED not in lineage.traits:
            return as_its_source
    summation = composite_summation(sources, context)
    if Trait.SESSION in lineage.traits:
        return of_one_fraction(summation, {part.group for part in lineage.parts})
    return summation


def _of_one_plan(summations: Sequence[Summation], plan: Plan | None) -> Summation:
    """For doses that are each of one fraction group, or of some beams in it."""
    reference = summations[0].plans[0].reference
    by_group: dict[int | None, list[PlanPart]] = {}
    for summation in summations:
        part = summation.plans[0]
        number = plan.groups[0].number if plan and len(plan.groups) == 1 else part.group
        by_group.setdefault(number, []).append(part if summation.type in _PART_TYPES else PlanPart(reference))
    planned: dict[int | None, set[int]] = {g.number: treatment_beams(g) for g in plan.groups} if plan else {}
    whole = {number for number, parts in by_group.items() if _cover(parts, planned.get(number))}
    if whole == by_group.keys() and whole >= {number for number, beams in planned.items() if beams}:
        return Summation("PLAN", (PlanPart(reference),))
    if len(by_group) > 1:
        raise RefusedError(
            f"The doses are of several fraction groups of plan {reference.uid}, but are not known to be all "
            f"of it, and RT Dose cannot state that. Give the plan and every dose of it, {_REMEDY}."
        )
    [(number, parts)] = by_group.items()
    beams = tuple(sorted({beam for part in parts for beam in part.beams}))
    setups = tuple(sorted({setup for part in parts for setup in part.setups}))
    kind = "FRACTION" if whole else "BEAM" if beams else "BRACHY"
    return Summation(kind, (PlanPart(reference, number, *(((), ()) if whole else (beams, setups))),))


def _cover(parts: Sequence[PlanPart], planned_beams: set[int] | None) -> bool:
    named = [{*part.beams, *part.setups} for part in parts]
    return not all(named) or (planned_beams is not None and planned_beams <= set().union(*named))


def _plans_behind(source: Dataset, summation: Summation, context: Sequence[Dataset]) -> list[Reference]:
    records = (find(record, context) or Dataset() for record in summation.records)
    sets = read_dose_module(source).radiation_sets
    return [
        *(part.reference for part in summation.plans),
        *(plan for record in records for plan in references_in(record, "ReferencedRTPlanSequence")),
        *(plan for radiation_set in sets if (plan := _stand_in(radiation_set.reference, context)[0])),
    ]


def _stand_in(reference: Reference, context: Sequence[Dataset]) -> tuple[Reference | None, int | None]:
    """The RT Plan, with any beam, that a radiation set or a radiation is, or was defined from."""
    if kind_of(reference.class_uid) not in (Kind.RADIATION_SET, Kind.RADIATION):
        return reference, None
    for item in items(find(reference, context) or Dataset(), "DefinitionSourceSequence"):
        if kind_of((source := Reference.of(item)).class_uid) is Kind.PLAN:
            return source, integer(item, "ReferencedBeamNumber")
    return None, None


def _read_plan(reference: Reference, context: Sequence[Dataset]) -> Plan | None:
    found = find(reference, context)
    return None if found is None else read_plan(found)
