"""Which doses of a sum are converted to EQD2 or BED, which of them together, and how that is recorded."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

from dosenode.compute.documents import Document
from dosenode.compute.sum_options import SumOptions
from dosenode.compute.sum_sources import Source, segment_of
from dosenode.compute.sum_terms import Term
from dosenode.errors import RefusedError
from dosenode.iod import codes
from dosenode.iod.attributes import Warn, fitted
from dosenode.iod.dose_module_reader import read_dose_module
from dosenode.iod.dose_reader import labels_of, sounds_converted
from dosenode.iod.lineage import Trait, are_of_one_plan

# Later sums read these two back from stored objects, so their wording is durable.
_DEFAULT_LINE = "{model}, alpha/beta {alpha_beta:g} Gy"
_STRUCTURES_LINE = "By structure, the first having priority: "
_ALPHA_BETA = re.compile(
    r"(?:α|alpha|\ba)\s*[/-]?\s*(?:β|beta|b)(?:\s*ratio)?\s*[=:]?\s*(\d+(?:[.,]\d+)?)", re.I
)
_DESCRIPTION_BYTES = 1024
_UNNAMED_MODEL = "a fractionation model"


@dataclass(frozen=True)
class Effect:
    """What a converted dose was converted to. Doses can be added when these are equal."""

    model: str
    alpha_beta_gy: float | None
    by_structure: str = ""

    def __str__(self) -> str:
        return f"{self.model} with α/β {self.ratios}"

    @property
    def ratios(self) -> str:
        """Such as "3 Gy (Cord 2 Gy)"."""
        default = "unstated" if self.alpha_beta_gy is None else f"{self.alpha_beta_gy:g} Gy"
        return f"{default} ({self.by_structure})" if self.by_structure else default

    @property
    def lines(self) -> list[str]:
        if self.alpha_beta_gy is None:
            return [self.model]
        default = _DEFAULT_LINE.format(model=self.model, alpha_beta=self.alpha_beta_gy)
        return [default, _STRUCTURES_LINE + self.by_structure] if self.by_structure else [default]


@dataclass(frozen=True)
class Batch:
    """Doses that were given in the same sessions: `count` fractions of the sum of one fraction of each."""

    terms: tuple[Term, ...]
    count: float


def effect_of(dose: Source | Document) -> Effect | None:
    """The derivation code tells a converted dose even after an archive has dropped our private attributes."""
    facts = dose.summary.dose_facts
    stated = dose.stated if isinstance(dose, Source) else read_dose_module(dose.ds)
    is_converted = codes.COMPOSED_WITH_RADIOBIOLOGY.value in facts.derivation_codes or any(
        method.code == codes.FRACTIONATION_BASED for method in stated.methods
    )
    if not (facts.method or is_converted):
        return None
    lines = stated.method_description.splitlines()
    structures = next(
        (line.removeprefix(_STRUCTURES_LINE) for line in lines if line.startswith(_STRUCTURES_LINE)), ""
    )
    others = " ".join(line for line in lines if not line.startswith(_STRUCTURES_LINE))
    ratios = {float(found.replace(",", ".")) for found in _ALPHA_BETA.findall(others)}
    return Effect(facts.method or _UNNAMED_MODEL, ratios.pop() if len(ratios) == 1 else None, structures)


def is_labelled_as_converted(source: Source) -> bool:
    """Itself, or a dose in it."""
    labels = labels_of(source.files[0].ds)
    return any(map(sounds_converted, labels)) or Trait.SOUNDS_CONVERTED in source.traits


def effect_of_sum(sources: Sequence[Source], options: SumOptions, warn: Warn) -> Effect | None:
    """What the result will be. Refuses a mixture."""
    asked = _asked_for(options)
    wanted, owner = (asked, "the sum") if asked else (effect_of(sources[0]), f"dose {sources[0].uid}")
    for source in sources[0 if asked else 1 :]:
        found = effect_of(source)
        if found is None and (asked or wanted is None):
            continue
        if found is None or wanted is None or not _are_alike(found, wanted):
            raise RefusedError(
                f"Dose {source.uid} is {found or 'unconverted'}, but {owner} is {wanted or 'unconverted'}. "
                "These cannot be mixed, and no dose is converted twice. Start from the physical doses, or "
                "ask for the model and α/β that the converted dose has."
            )
    for source in () if wanted else filter(is_labelled_as_converted, sources):
        warn(f"Dose {source.uid} is described as EQD2 or BED but states no method. It counts as unconverted.")
    if not wanted and {"PHYSICAL", "EFFECTIVE"} <= {source.facts.dose_type for source in sources}:
        warn("PHYSICAL and EFFECTIVE dose were added, so the result is marked EFFECTIVE.")
    return wanted


def batches_to_convert(terms: Sequence[Term], options: SumOptions, warn: Warn) -> list[Batch]:
    """Leaves out the doses that already are what is asked for."""
    _refuse_converted_apart(terms)
    together: dict[Hashable, list[Term]] = defaultdict(list)
    for index, term in enumerate(terms if options.model else ()):
        source = term.source
        if effect_of(source) is None:
            _check_convertible(term, options, warn)
            together["all" if options.shared_sessions else _sessions_of(term) or index].append(term)
        elif options.shared_sessions or (options.fractions and options.fractions[index]):
            raise RefusedError(
                f"Dose {source.uid} is already {options.model}, and is never converted twice. To add it as "
                "it is, give --fractions 0 for it, and leave out --shared-sessions."
            )
        else:
            warn(f"Dose {source.uid} is already {options.model}; it was not converted again.")
    sessions = together.values() if options.shared_sessions else chain(*map(_by_day, together.values()))
    return [_batch(members, options) for members in sessions]


def describe_effect(effect: Effect, terms: Sequence[Term], batches: Sequence[Batch], warn: Warn) -> str:
    """The text of Effective Dose Method Description. Lists follow the order of the sources."""
    lines = effect.lines
    if batches:
        converted = [term for batch in batches for term in batch.terms]
        lines += [
            "Fractions: "
            + ", ".join(str(term.fractions) if term in converted else "converted" for term in terms),
            "Weights: " + ", ".join(f"{term.scale * term.weight:.6g}" for term in terms),
            "Recovery: " + ", ".join(f"{term.recovery:g}" for term in terms),
        ]
    lines += [
        "Added before conversion: sources " + ", ".join(str(terms.index(term) + 1) for term in batch.terms)
        for batch in batches
        if len(batch.terms) > 1
    ]
    if len("\r\n".join(effect.lines).encode()) > _DESCRIPTION_BYTES:
        raise RefusedError("There are too many α/β values by structure for the object to record. Give fewer.")
    if len("\r\n".join(lines).encode()) > _DESCRIPTION_BYTES:
        warn("There are too many sources for Effective Dose Method Description, which was cut short.")
    return "\r\n".join(lines)


def _asked_for(options: SumOptions) -> Effect | None:
    named = ", ".join(f"{fitted(name)} {value:g} Gy" for name, value in options.alpha_beta_by_structure)
    return Effect(options.model, options.alpha_beta, named) if options.model else None


def _are_alike(a: Effect, b: Effect) -> bool:
    """Two unstated ratios are not known to be the same."""
    same_ratio = (
        a.alpha_beta_gy and b.alpha_beta_gy and math.isclose(a.alpha_beta_gy, b.alpha_beta_gy, rel_tol=1e-5)
    )
    same_model = a.model == b.model != _UNNAMED_MODEL
    return bool(same_ratio and same_model and a.by_structure.casefold() == b.by_structure.casefold())


def _sessions_of(term: Term) -> Hashable:
    """The beams of one fraction group share its sessions. A whole plan's dose stands alone."""
    return (frozenset(term.source.groups), term.factor < 0) if term.source.is_by_beam else None


def _by_day(terms: Sequence[Term]) -> Iterator[list[Term]]:
    """No session holds a beam twice, so a dose that shares a beam with each other one is of other days."""
    real = [term.source for term in terms if term.factor and not term.source.facts.all_zero]
    clashes = [pair for pair in combinations(real, 2) if _share_a_beam(*pair)]
    apart = {source for source in real if 0 < sum(source in pair for pair in clashes) == len(real) - 1}
    for a, b in clashes:
        if Trait.STRETCHES in a.traits | b.traits:
            raise RefusedError(
                f"Doses {a.uid} and {b.uid} hold stretches of the same beam, which may be of one day or of "
                "several. Convert each apart, or use --shared-sessions if they were given together."
            )
        if not apart & {a, b}:
            raise RefusedError(
                f"Doses {a.uid} and {b.uid} hold the same beam, and so are of different days, but which "
                "other beams went with each is unknown. Sum each day's beams first, and convert those sums."
            )
    yield from ([term] for term in terms if term.source in apart)
    if rest := [term for term in terms if term.source not in apart]:
        yield rest


def _share_a_beam(a: Source, b: Source) -> bool:
    are_stretches = a.is_segment and b.is_segment and Trait.STRETCHES not in a.traits | b.traits
    if are_stretches and segment_of(a) != segment_of(b):
        return False
    return any(p.overlaps(q) for p in a.parts for q in b.parts if None not in (p.beam, q.beam))


def _refuse_converted_apart(terms: Sequence[Term]) -> None:
    """The model is not linear, so beams that were converted one by one add up to too little."""
    by_beam = [term for term in terms if term.factor and term.source.is_by_beam and term.source.groups]
    for a, b in combinations(by_beam, 2):
        is_together = _sessions_of(a) == _sessions_of(b) and not a.source.overlaps(b.source)
        if is_together and (effect_of(a.source) or effect_of(b.source)):
            raise RefusedError(
                f"Doses {a.source.uid} and {b.source.uid} are of beams given in the same sessions, which "
                "must be added before they are converted. Start from the physical doses."
            )


def _batch(terms: Sequence[Term], options: SumOptions) -> Batch:
    real = [term for term in terms if term.factor] or terms
    counts = [term.factor * (term.fractions or 0) for term in real]
    names = " and ".join(term.source.uid for term in real[:2])
    if len(real) > 1 and not options.shared_sessions and not any(p.plan_uid for p in real[0].source.parts):
        raise RefusedError(
            f"Doses {names} are of beams whose plan is not known, so whether they shared their sessions is "
            "unknown. Use --shared-sessions or, for radiations, give their RT Radiation Set with --with."
        )
    if not all(math.isclose(count, counts[0]) for count in counts):
        raise RefusedError(
            f"Doses {names} share their sessions, and are added before conversion, so they need the same "
            f"fractions, weight and recovery; these come to {', '.join(f'{count:g}' for count in counts)} "
            "fractions."
        )
    return Batch(tuple(terms), counts[0])


def _check_convertible(term: Term, options: SumOptions, warn: Warn) -> None:
    source, model = term.source, options.model
    if obstacle := _obstacle(source, options):
        raise RefusedError(f"Dose {source.uid} cannot be converted to {model}: {obstacle}.")
    if not term.fractions:
        remedy = "its plan with --with, or " if source.parts and not source.plans else ""
        raise RefusedError(
            f"Dose {source.uid} cannot be converted to {model}: its number of fractions is unknown. "
            f"Give {remedy}--fractions."
        )
    if not source.plans:
        warn(f"The plan of dose {source.uid} was not given. It was taken to have brief and equal fractions.")
    if source.is_segment:
        warn(f"Dose {source.uid} is of a stretch of one beam. {model} is right only for whole fractions.")


def _obstacle(source: Source, options: SumOptions) -> str:
    facts = source.facts
    doses = source.lineage.originals if source.lineage else {s.reference.uid for s in source.stated.sources}
    of_unknown_plans = not are_of_one_plan(source.parts) or (len(doses) > 1 and not source.parts)
    is_uneven = len(source.groups) > 1 or of_unknown_plans or facts.summation_type == "PLAN_OVERVIEW"
    if facts.units == "RELATIVE":
        return "it is RELATIVE, and the model needs Gy. Export it in Gy"
    if source.stated.is_difference:
        return "it is a difference. Convert the two doses, with a weight of -1 for one"
    if facts.dose_type == "EFFECTIVE" and not source.stated.methods and not options.effective_as_physical:
        return (
            "it is EFFECTIVE but states no method, so it may have been converted already. "
            "If it is only weighted for RBE, use --effective-as-physical"
        )
    if is_labelled_as_converted(source) and not options.effective_as_physical:
        return (
            "its comment or series description, or a source's, says that it is EQD2 or BED already. "
            "If it is physical dose all the same, use --effective-as-physical"
        )
    if (slow := source.brachy_types - {"", "HDR"}) and not options.protracted_as_acute:
        return (
            f"its brachytherapy dose rate is {min(slow)}, and the model leaves out repair during a fraction. "
            "To convert it as high dose rate all the same, use --protracted-as-acute"
        )
    if is_uneven and not options.equal_fractions:
        return (
            "it holds several fraction groups or plans, whose fractions differ. Give a dose for each, or use "
            "--equal-fractions with --fractions"
        )
    return ""
