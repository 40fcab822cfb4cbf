"""A histogram for every dose of a plan or more, whether it was received or made here."""

from dosenode.automation.due.agenda import Agenda
from dosenode.automation.due.beams import is_whole
from dosenode.automation.due.case import Case
from dosenode.automation.due.doses import Dose, lineage_parts
from dosenode.automation.due.frames import registrations_between
from dosenode.automation.due.structures import structures_of
from dosenode.automation.recipes import Recipe, ResultKind, Uids
from dosenode.iod.classes import Kind
from dosenode.iod.lineage import Part
from dosenode.iod.summary import LinkKind

_PLAN_KINDS = (Kind.PLAN, Kind.RADIATION_SET)


def add_histograms(agenda: Agenda) -> None:
    case = agenda.case
    received = [dose for dose in case.doses if is_whole(case, dose) and not dose.is_all_zero]
    made = [dose for recipe in list(agenda.recipes.values()) if (dose := agenda.made(recipe))]
    for dose in received + made:
        name = case.name(dose.uid)
        label = f"Histogram of {name[0].lower() + name[1:] if dose.instances[0].made_here else name}"
        with agenda.working_on(label, dose.summary.patient.id):
            _add_histogram(agenda, dose, label)


def _add_histogram(agenda: Agenda, dose: Dose, label: str) -> None:
    case = agenda.case
    structures = structures_of(case, dose)
    crossings = {
        u for frame in structures.frames for u in registrations_between(case, dose.summary.frame_uid, frame)
    }
    composite = case.result_behind(dose.uid)
    sources, registrations = _sources(case, dose)
    plans = _plans_to_judge_by(case, dose)
    stored_plans = [plan.uid for plan in case.summaries(plans) if plan.kind in _PLAN_KINDS]
    needs_images = structures.uids[0] in case.single_plane_sets
    draft = Recipe(
        ResultKind.HISTOGRAM,
        dose.summary.patient.id,
        label,
        (dose.uids, *sources),  # for the coverage of each source
        structures=structures.uids,
        registrations=tuple(sorted(crossings | registrations)),
        context=(*stored_plans, *(_images(case, structures.uids[0]) if needs_images else ())),
        inferred=structures.inferred,
        cites_result=composite.key if composite else None,
    )
    awaited = [
        *plans,
        *case.plans_of(dose.summary),
        *dose.summary.cited(LinkKind.SOURCE_DOSE, LinkKind.REGISTRATION),
    ]
    agenda.add(draft, needs_quiet=needs_images or any(uid not in case.objects for uid in awaited))


def _plans_to_judge_by(case: Case, dose: Dose) -> list[str]:
    """Its one plan, and any of which it may hold only some. Another's late arrival would change nothing."""
    own, held = case.plans_of(dose.summary), lineage_parts(dose.summary)
    whole = {part.plan_uid for part, count in held.items() if part == Part(part.plan_uid) and count is None}
    return [uid for uid in case.plans_in(dose.summary) if [uid] == own or (held and uid not in whole)]


def _sources(case: Case, dose: Dose) -> tuple[list[Uids], set[str]]:
    """The received doses in it at any depth, and their registrations. A sum looks whole past their ends."""
    seen: list[Uids] = []
    registrations, pending = set[str](), [dose]
    while pending:
        if (term := pending.pop(0)).uids not in seen:
            seen.append(term.uids)
            term_uids, crossed = _made_from(case, term)
            pending[:0] = filter(None, map(case.dose, term_uids))
            registrations |= crossed
    return [uids for uids in seen[1:] if not case.result_behind(uids[0])], registrations


def _made_from(case: Case, dose: Dose) -> tuple[list[str], set[str]]:
    """The UIDs of its terms, and of those of its registrations that are stored."""
    if result := case.result_behind(dose.uid):
        return [term[0] for term in result.recipe.doses], set(result.recipe.registrations)
    stored = {instance.uid for instance in case.received(Kind.REGISTRATION)}
    terms = [x.to_uid for x in dose.summary.links if x.kind is LinkKind.SOURCE_DOSE and x.weight != 0]
    if dose.facts.lineage and not all(map(case.dose, terms)):  # an inner sum need not have been kept
        terms += dose.facts.lineage.originals
    return terms, stored.intersection(dose.summary.cited(LinkKind.REGISTRATION))


def _images(case: Case, structures_uid: str) -> list[str]:
    """The series on which the structures were drawn; failing that, the only one in their frame."""
    structures = case.objects[structures_uid].summary
    in_frame = [i.summary for i in case.received(Kind.IMAGE) if i.summary.frame_uid == structures.frame_uid]
    series = {image.series.uid for image in case.summaries(structures.cited(LinkKind.IMAGE)) or in_frame}
    return [image.uid for image in in_frame if {image.series.uid} == series]
