"""The reasons not to add doses that can each be read. Every check raises RefusedError, or only warns."""

from collections.abc import Iterable, Sequence
from itertools import combinations, product

from dosenode.compute.contents import ancestors, plan_of
from dosenode.compute.documents import Context, Document
from dosenode.compute.holdings import excess, settled, shortfall, together
from dosenode.compute.sum_sources import Source, missing_parts, plans_of, segment_of
from dosenode.compute.sum_terms import Term
from dosenode.errors import RefusedError
from dosenode.iod.attributes import Warn
from dosenode.iod.classes import Kind
from dosenode.iod.codes import Code
from dosenode.iod.content import content_hash
from dosenode.iod.lineage import Part, Trait
from dosenode.iod.summary import LinkKind, Patient
from dosenode.iod.units import stated_unit

_ARE_ALTERNATIVES = frozenset({"ALTERNATIVE", "PREDECESSOR"})


def check_patients(documents: Iterable[Document], warn: Warn, *, allow_mismatch: bool) -> None:
    by_uid = {document.uid: document for document in documents}
    holders: dict[tuple[Patient, str], Document] = {}
    for document in by_uid.values():  # an empty Patient ID does not even match another empty one
        patient = document.summary.patient
        holders.setdefault((patient, "" if patient.id or len(holders) > 1 else document.uid), document)
    for a, b in combinations(holders.values(), 2):
        if conflict := a.summary.patient.conflict_with(b.summary.patient):
            found = f"{_identity(a)} and {_identity(b)} differ in {conflict}"
            if not allow_mismatch:
                raise RefusedError(f"{found}. If they are of one patient, use --allow-patient-mismatch.")
            warn(f"{found}, which was allowed.")
        elif _name(a) != _name(b):
            warn(f"Objects {a.uid} and {b.uid} have the same Patient ID but different patient names.")


def common_unit(sources: Sequence[Source], warn: Warn) -> Code | None:
    """None when a dose states no unit, which its reader then explains."""
    units = [stated_unit(source.datasets[0]) for source in sources]
    for source, unit in zip(sources, units, strict=True):
        if unit and units[0] and unit != units[0]:
            raise RefusedError(
                f"Dose {sources[0].uid} is in {_unit_words(sources[0], units[0])} and dose {source.uid} is "
                f"in {_unit_words(source, unit)}, and the two cannot be combined. Export both in Gy."
            )
    if len(sources) > 1 and sources[0].facts.units == "RELATIVE":
        warn("The doses are RELATIVE. The result means something only if they share one normalisation.")
    return units[0]


def check_modalities(sources: Sequence[Source], warn: Warn, *, allowed: bool) -> None:
    """For unconverted dose only: a gray of brachytherapy is not worth a gray of external beam."""
    brachy = next((source for source in sources if any(source.brachy_types)), None)
    external = next(
        (source for source in sources if source is not brachy and "" in source.brachy_types), None
    )
    if not (brachy and external):
        return
    if not allowed:
        raise RefusedError(
            f"Dose {brachy.uid} is of brachytherapy and dose {external.uid} is not, so their physical sum "
            "has no clinical meaning. Convert both with --eqd2, or add them as they are with "
            "--mix-modalities."
        )
    warn("Physical brachytherapy and external-beam dose were added, as asked.")


def check_counted_once(terms: Sequence[Term], context: Context, warn: Warn) -> None:
    """A dose may be taken away from a sum that holds it, but never added to one."""
    counted = [(term, _contents(term, context)) for term in terms if term.factor]
    for (a, in_a), (b, in_b) in combinations(counted, 2):
        if (shared := in_a & in_b) and not _only_shares_its_uid(a.source, b.source, warn):
            uid = min(shared)[0]
            holders = [term.source.uid for term in (a, b) if uid not in {f.uid for f in term.source.files}]
            how = f"it is part of composite {' and '.join(holders)}" if holders else "it is given twice"
            raise RefusedError(f"Dose {uid} would count twice: {how}. Leave one out, or use --weight.")
        if a.factor * b.factor > 0 and not (a.source.facts.all_zero or b.source.facts.all_zero):
            _check_records(a.source, b.source)
            _check_parts(a, b, warn)
    added = [t for t in terms if t.factor > 0 and t.weight >= 1 and not t.source.facts.all_zero]
    plans = plans_of(term.source for term in added)
    is_countable = len(added) > 1 and not any(term.source.is_segment for term in added)
    if is_countable and (too_many := excess(together(term.held for term in added), plans)):
        warn("The sum holds {} fractions of a plan that has {}.".format(*too_many))


def repeats_a_plan(sources: Sequence[Source]) -> bool:
    real = [source for source in sources if not source.facts.all_zero]
    return any(a.overlaps(b) for a, b in combinations(real, 2))


def warn_of_plans(sources: Sequence[Source], warn: Warn) -> None:
    """Whoever names the doses has chosen them, so plans that are seldom both given only earn a warning."""
    plans = {plan.uid: plan for plan in plans_of(sources)}
    if missing := missing_parts(sources):
        warn(f"The sum is not of whole plans: it has no dose for {', '.join(map(str, missing))}.")
    for source in (source for source in sources if Trait.STRETCHES in source.traits):
        warn(f"Dose {source.uid} holds stretches of beams, whose fractions are not counted or scaled up.")
    for uid, plan in plans.items():
        if plan_of(plan).is_verification and len(plans) > 1:
            warn(f"Plan {uid} is a verification plan, which is not given to the patient.")
        for link in plan.summary.links:
            related = link.kind is LinkKind.RELATED_PLAN and link.relationship in _ARE_ALTERNATIVES
            if related and link.to_uid in plans:
                warn(
                    f"Plan {uid} names plan {link.to_uid} as its {str(link.relationship).lower()}, so they "
                    "were not both given in full. --delivered says how much of each counts."
                )


def _contents(term: Term, context: Context) -> set[tuple[str, bool]]:
    """Each dose that the term brings in, and whether it is added or taken away."""
    own = {(file.uid, term.factor > 0) for file in term.source.files}
    return own | {(uid, sign * term.factor > 0) for uid, _, sign in ancestors(term.source.files[0], context)}


def _only_shares_its_uid(a: Source, b: Source, warn: Warn) -> bool:
    if a.uid != b.uid or content_hash(a.files[0].path) == content_hash(b.files[0].path):
        return False
    warn(f"Two different doses have the UID {a.uid}, so the result's references cannot tell them apart.")
    return True


def _check_records(one: Source, other: Source) -> None:
    """The dose so far holds the dose of every day before. Doses of different beams may share a record."""
    if one.parts and other.parts and not one.overlaps(other):
        return
    for a, b in product(one.records, other.records):
        if a.to_uid == b.to_uid and (None in (a.beam, b.beam) or a.beam == b.beam):
            raise RefusedError(
                f"Doses {one.uid} and {other.uid} both hold what record {a.to_uid} delivered, which would "
                "count twice. Leave one out."
            )


def _check_parts(a: Term, b: Term, warn: Warn) -> None:
    one, other = a.source, b.source
    pairs = [(p, q) for p in one.parts for q in other.parts if p.overlaps(q)]
    if not pairs or (one.is_segment and other.is_segment and segment_of(one) != segment_of(other)):
        return
    shared = pairs[0]
    part = max(shared, key=lambda p: (p.beam is not None, p.group is not None))
    of_several_plans = any(len({p.plan_uid for p in source.parts}) > 1 for source in (one, other))
    in_full = all(t.is_whole_course or (t.source.is_untraced and not t.is_weighted) for t in (a, b))
    are_shares = not in_full and all(_is_share(a, p) and _is_share(b, q) for p, q in pairs)
    found = f"Doses {one.uid} and {other.uid} both hold {part}"
    may_be_by_beam = any(source.is_untraced or Trait.FROM_PARTS in source.traits for source in (one, other))
    is_finer = shared[0] != shared[1] or part.beam is not None or may_be_by_beam
    if (of_several_plans and not are_shares) or (in_full and is_finer):
        remedy = "Give a plan's dose or its beams' doses, each beam once."
        if not (one.plans or other.plans):
            remedy += " If each is of only some of the fractions, give their plan with --with."
        raise RefusedError(f"{found}, which would count twice. {remedy}")
    if in_full and a.scale > 1 and b.scale > 1:
        raise RefusedError(
            f"{found}, each having been scaled from one fraction to the course. To add the two fractions as "
            "they are, give --weight 1 for each."
        )
    if in_full:
        warn(f"{found} in full. That is right only if it was given twice.")
    elif a.is_whole_course or b.is_whole_course:
        warn(f"{found}, one of them in full, so the sum has more than its whole course.")


def _is_share(term: Term, part: Part) -> bool:
    """Whether it holds only some of the part's fractions, as a running total of daily doses does."""
    source = term.source
    is_one_day = source.is_session and term.scale == 1
    is_said_to_be = is_one_day or term.is_partly_delivered or source.is_scaled_down
    is_counted = settled(term.held, source.plans).get(part) is not None
    return source.is_delivered or (is_counted and (is_said_to_be or bool(shortfall(term.held, source.plans))))


def _identity(document: Document) -> str:
    summary = document.summary
    kind = "dose" if summary.kind in (Kind.RT_DOSE, Kind.DOSE_IMAGE) else summary.kind.replace("-", " ")
    return f"{kind} {summary.uid} (Patient ID {summary.patient.id!r})"


def _name(document: Document) -> str:
    return document.summary.patient.name.replace("^", " ").casefold().strip()


def _unit_words(source: Source, unit: Code) -> str:
    return f"RELATIVE units ({unit.value})" if source.facts.units == "RELATIVE" else unit.value
