"""What one document holds: a plan's beams, a dose's part of its plan, and the doses in a composite."""

from collections.abc import Iterator
from dataclasses import replace

from dosenode.compute.documents import Context, Document
from dosenode.errors import InputError
from dosenode.iod.classes import Kind
from dosenode.iod.dose_module_reader import read_dose_module
from dosenode.iod.lineage import Lineage, Part, read_lineage
from dosenode.iod.summary import LinkKind
from dosenode.iod.treatment import Plan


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


def stated_parts(dose: Document, context: Context) -> Iterator[Part]:
    facts = dose.summary.dose_facts
    is_whole = facts.summation_type in ("PLAN", "MULTI_PLAN") or facts.scope == "ACCUMULATED"
    for link in dose.summary.links:
        if link.kind is LinkKind.RADIATION_SET or (link.kind is LinkKind.PLAN and is_whole):
            yield Part(link.to_uid)
        elif link.kind is LinkKind.PLAN:
            one_beam = not facts.summation_type.startswith("FRACTION")
            yield placed(Part(link.to_uid, link.fraction_group, link.beam if one_beam else None), context)
        elif link.kind is LinkKind.RADIATION and not is_whole:
            yield placed(Part("", beam=link.to_uid), context)


def placed(part: Part, context: Context) -> Part:
    """A radiation is in the set that lists it. A plan's only fraction group is meant, however numbered."""
    if not part.plan_uid:
        sets = (other for other in context.values() if other.summary.kind is Kind.RADIATION_SET)
        holders = (each.uid for each in sets if part.beam in each.summary.cited(LinkKind.RADIATION))
        return replace(part, plan_uid=next(holders, ""))
    plan = context[part.plan_uid].summary.detail if part.plan_uid in context else None
    if isinstance(plan, Plan) and len(plan.groups) == 1 and part.group is not None:
        return replace(part, group=plan.groups[0].number)
    return part


def ancestors(dose: Document, context: Context) -> Iterator[tuple[str, Document | None, float]]:
    """Each dose that went into this one at any depth: its UID, itself if at hand, and its weight's sign."""
    seen, pending = {(dose.uid, 1.0)}, [(dose, 1.0)]
    while pending:
        composite, sign = pending.pop()
        for uid, weight in _made_from(composite):
            signed = -sign if weight < 0 else sign
            if weight and (uid, signed) not in seen:
                seen.add((uid, signed))
                yield uid, context.get(uid), signed
                pending += [(context[uid], signed)] if uid in context else []


def _made_from(composite: Document) -> Iterator[tuple[str, float]]:
    """Weights that are not linear go unstated, so there only the lineage knows the signs."""
    lineage = read_lineage(composite.ds) or Lineage(frozenset())
    yield from ((uid, 1.0) for uid in sorted(lineage.added))
    yield from ((uid, -1.0) for uid in sorted(lineage.subtracted))
    for term in read_dose_module(composite.ds).sources:
        if term.weight is not None or not lineage.originals:
            yield term.reference.uid, 1.0 if term.weight is None else term.weight
