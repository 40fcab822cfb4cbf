"""Works out the lineage that a sum or a conversion takes over from its doses."""

import math
from collections.abc import Sequence

from dosenode.compute.contents import ancestors
from dosenode.compute.documents import Context, Document
from dosenode.compute.holdings import settled, shortfall, together
from dosenode.compute.sum_checks import repeats_a_plan
from dosenode.compute.sum_effect import effect_of, is_labelled_as_converted
from dosenode.compute.sum_sources import Source, missing_parts, plans_of
from dosenode.compute.sum_terms import Term
from dosenode.iod.lineage import UNKNOWN_PLAN, Held, Lineage, Part, Trait, are_of_one_plan
from dosenode.iod.summary import LinkKind

_OF_THE_WHOLE = frozenset({Trait.SESSION, Trait.LACKS_BEAMS, Trait.LACKS_FRACTIONS})  # and so not handed on


def lineage_of(source: Source, context: Context) -> Lineage:
    """The one that it carries, or else as much as it and its sources at hand show."""
    is_foreign = source.lineage is None
    found = {
        Trait.WEIGHTED: is_foreign and source.is_weighted and not (source.is_delivered or source.is_untraced),
        Trait.UNTRACED: source.is_untraced,
        Trait.SHARE: source.is_delivered or source.is_scaled_down,
        Trait.BRACHY: "HDR" in source.brachy_types,
        Trait.PROTRACTED: bool(source.brachy_types - {"", "HDR"}),
        Trait.SOUNDS_CONVERTED: is_labelled_as_converted(source) and not effect_of(source),
        Trait.FROM_PARTS: any(part != Part(part.plan_uid) for part in source.parts),
        Trait.SESSION: source.is_session and not source.is_segment,
        Trait.LACKS_FRACTIONS: source.lacks_fractions,
    }
    added, subtracted = _originals(source, context)
    fractions = None if source.is_delivered or source.is_segment else source.stated_fractions
    traits = source.traits | _true_of(found)
    return Lineage(added, subtracted, _recorded(source.held, source.plans, traits), fractions, traits)


def lineage_of_sum(terms: Sequence[Term], context: Context) -> Lineage:
    counted = {term: lineage_of(term.source, context) for term in terms if term.factor}
    sources = [term.source for term in counted]
    signed = [
        (uid, is_added == (term.factor > 0))
        for term, lineage in counted.items()
        for is_added, uids in ((True, lineage.added), (False, lineage.subtracted))
        for uid in uids
    ]
    held, plans = _held_by(list(counted)), plans_of(sources)
    is_repeated = repeats_a_plan(sources)
    is_one_course = are_of_one_plan(held) and not is_repeated
    fractions = _common_fractions(counted) if is_one_course else None
    has_short_term, is_short = any(map(_lacks_fractions, counted)), bool(shortfall(held, plans))
    found = {
        Trait.WEIGHTED: any(term.is_weighted for term in terms),
        Trait.SHARE: any(0 < term.factor < 1 or term.is_partly_delivered for term in counted)
        or ((has_short_term or is_short) and not fractions),
        Trait.REPEATED: is_repeated,
        Trait.STRETCHES: any(source.is_segment for source in sources),
        Trait.RECOUNTED: any(term.is_recounted for term in counted),
        Trait.SESSION: bool(counted) and all(t.stands_for_its_course for t in counted) and not is_repeated,
        Trait.LACKS_BEAMS: bool(missing_parts(sources)) or any(source.lacked_beams for source in sources),
        Trait.LACKS_FRACTIONS: (is_one_course and has_short_term) or (are_of_one_plan(held) and is_short),
    }
    handed_on = frozenset(trait for lineage in counted.values() for trait in lineage.traits) - _OF_THE_WHOLE
    traits = handed_on | _true_of(found)
    return Lineage(
        frozenset(uid for uid, is_added in signed if is_added),
        frozenset(uid for uid, is_added in signed if not is_added),
        _recorded(held, plans, traits),
        fractions,
        traits,
    )


def _recorded(held: Held, plans: Sequence[Document], traits: frozenset[str]) -> Held:
    """Stretches never show a beam to be whole, however many fractions each is of."""
    return held if Trait.STRETCHES in traits else settled(held, plans, by_group=Trait.SESSION in traits)


def _held_by(terms: Sequence[Term]) -> Held:
    """A dose that names no plan leaves its mark, or the sum would pass for the others' plans alone."""
    held = together(term.held for term in terms)
    has_stranger = any(not (term.source.parts or term.source.facts.all_zero) for term in terms)
    return {**held, UNKNOWN_PLAN: None} if held and has_stranger else held


def _originals(source: Source, context: Context) -> tuple[frozenset[str], frozenset[str]]:
    """Those added, and those subtracted. A dose in planes goes by its lowest UID."""
    if source.lineage:
        return source.lineage.added, source.lineage.subtracted
    found = [
        (uid, sign)
        for uid, dose, sign in ancestors(source.files[0], context)
        if dose is None or not dose.summary.cited(LinkKind.SOURCE_DOSE)
    ] or [(min(file.uid for file in source.files), 1)]
    return frozenset(uid for uid, sign in found if sign > 0), frozenset(
        uid for uid, sign in found if sign < 0
    )


def _common_fractions(counted: dict[Term, Lineage]) -> int | None:
    """Of doses that were given together, and are taken as they are or scaled to whole fractions."""
    groups = {group for term in counted for group in term.source.groups}
    if len(groups) > 1 or (len(counted) > 1 and not all(term.source.is_by_beam for term in counted)):
        return None
    stated = {term: term.fractions if term.is_recounted else each.fractions for term, each in counted.items()}
    counts = {0 if term.is_weighted else (count or 0) * term.scale for term, count in stated.items()}
    count = counts.pop() if len(counts) == 1 else 0
    return round(count) or None if math.isclose(count, round(count)) else None


def _lacks_fractions(term: Term) -> bool:
    """As far as the term alone shows. With its plan at hand, the counts show the rest."""
    source = term.source
    is_uncounted = term.scale < 1 and None in term.held.values()
    if term.is_partly_delivered and (is_uncounted or not source.plans):
        return True
    is_corrected = term.corrects_its_count and source.plans
    return source.lacks_fractions and term.repeats == 1 and not is_corrected


def _true_of(traits: dict[Trait, bool]) -> frozenset[str]:
    return frozenset(trait for trait, holds in traits.items() if holds)
