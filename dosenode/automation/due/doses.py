"""Stored objects as doses: one object each, or one for each plane."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

from dosenode.archive import Instance
from dosenode.iod.lineage import NOT_AS_PLANNED, Held, Trait, are_of_one_plan
from dosenode.iod.summary import DoseFacts, Summary

_PART_TYPES = frozenset({"BEAM", "BRACHY", "FRACTION"})
_SESSION_TYPES = frozenset({"BEAM_SESSION", "BRACHY_SESSION", "FRACTION_SESSION"})
_RESCALING_CODES = frozenset(
    {"121367", "121371", "121377", "121378"}
)  # deformed, with priors, effective, part
_REWORKED = NOT_AS_PLANNED | {Trait.RECOUNTED}


@dataclass(frozen=True)
class Dose:
    instances: tuple[Instance, ...]  # in order of UID

    @property
    def uids(self) -> tuple[str, ...]:
        return tuple(instance.uid for instance in self.instances)

    @property
    def uid(self) -> str:
        return self.instances[0].uid

    @property
    def summary(self) -> Summary:
        return self.instances[0].summary

    @property
    def facts(self) -> DoseFacts:
        return _facts(self.instances[0])

    @property
    def is_all_zero(self) -> bool:
        return all(_facts(instance).all_zero for instance in self.instances)

    @property
    def is_planned(self) -> bool:
        """False for measured, reconstructed and delivered dose, and for a difference."""
        facts = self.facts
        is_other = facts.summation_type == "RECORD" or facts.is_difference
        return facts.data_source in ("", "PLANNED") and not is_other

    @property
    def is_rescaled(self) -> bool:
        """Weighted, converted or deformed since it was calculated, and so no longer a plan's own dose."""
        has_weights = any(link.weight not in (None, 1) for link in self.summary.links)
        is_weighted = self.is_reworked or (has_weights and not self.facts.lineage)
        return is_weighted or bool(self.facts.method or _RESCALING_CODES & set(self.facts.derivation_codes))

    @property
    def is_reworked(self) -> bool:
        """One of our sums that is filed under a plan, but is not that plan's dose, nor that of some beams."""
        if (lineage := self.facts.lineage) is None:
            return self.facts.has_lost_lineage
        is_of_one_plan = are_of_one_plan(part for part, _ in lineage.parts)
        return not is_of_one_plan or not _REWORKED.isdisjoint(lineage.traits)

    @property
    def is_one_session(self) -> bool:
        return self.facts.summation_type in _SESSION_TYPES

    @property
    def is_by_beam(self) -> bool:
        """It names the beams, set-ups or fraction groups that it holds. They may be all that the plan has."""
        return (
            self.facts.summation_type in _PART_TYPES or self.is_one_session or self.facts.scope == "RADIATION"
        )

    @property
    def is_fragment(self) -> bool:
        return self.facts.summation_type == "CONTROL_POINT" or self.facts.scope == "PARTIAL"


def gridded_doses(instances: Iterable[Instance]) -> list[Dose]:
    """A lone plane has no volume, and is left out."""
    with_grid = [instance for instance in instances if _facts(instance).planes]
    doses = [Dose((instance,)) for instance in with_grid if _facts(instance).planes > 1]
    for stack in _grouped((i for i in with_grid if _facts(i).planes == 1), _what_it_is_the_dose_of):
        is_one_export = len({_facts(plane).plane_offset_mm for plane in stack}) == len(stack)
        exports = [stack] if is_one_export else _grouped(stack, lambda plane: plane.summary.series.uid)
        doses += [Dose(tuple(planes)) for planes in exports if len(planes) > 1]
    return sorted(doses, key=lambda dose: dose.uid)


def lineage_parts(dose: Summary) -> Held:
    """Empty for a dose that we did not make."""
    lineage = dose.dose_facts.lineage
    return dict(lineage.parts if lineage else ())


def _facts(instance: Instance) -> DoseFacts:
    return instance.summary.dose_facts


def _what_it_is_the_dose_of(plane: Instance) -> Hashable:
    summary, facts = plane.summary, _facts(plane)
    cited = frozenset((link.to_uid, link.fraction_group, link.beam) for link in summary.links)
    meaning = (facts.summation_type, facts.scope, facts.dose_type, facts.units, facts.data_source)
    return summary.patient.id, summary.frame_uid, meaning, cited or summary.series.uid


def _grouped(planes: Iterable[Instance], key: Callable[[Instance], Hashable]) -> list[list[Instance]]:
    groups = defaultdict(list)
    for plane in planes:
        groups[key(plane)].append(plane)
    return list(groups.values())
