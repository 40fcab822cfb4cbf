"""Judges the lines of a protocol. Only a structure that is found once, and wholly in the dose, can pass."""

import operator
from collections.abc import Iterable, Mapping

from pydicom import Dataset

from dosenode.compute.histogram_measuring import Measure
from dosenode.compute.histogram_results import Outcome, RegionResult, Status, Verdict
from dosenode.config.histogram import HistogramConfig
from dosenode.config.protocols import Limit
from dosenode.dose.region import Region, name_key, name_keys
from dosenode.iod.attributes import term
from dosenode.iod.dictionary import Private
from dosenode.iod.summation import BEAM_TYPES, SESSION_TYPES, SETUP_TYPES

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ONLY_RISE = ("Max", "Median", "D", "V")  # whatever dose the part outside the grid has
_PARTS_OF_A_PLAN = BEAM_TYPES | SESSION_TYPES | SETUP_TYPES | {"PARTIAL", "RADIATION"}

_REASONS = {
    Status.PARTIAL: "It is only partly covered by the dose.",
    Status.OUTSIDE: "It lies outside the dose.",
    Status.EMPTY: "It is empty.",
    Status.UNSUPPORTED: "It cannot be tallied.",
}


def regions_for(limit: Limit, regions: Iterable[Region], settings: HistogramConfig) -> list[Region]:
    keys = name_keys(limit.structure, settings.aliases) | set(map(name_key, limit.aliases))
    return [region for region in regions if name_key(region.name) in keys]


def judge(protocol: str, limit: Limit, matches: Mapping[Region, RegionResult], measure: Measure) -> Verdict:
    if len(matches) != 1:
        names = ", ".join(region.name for region in matches)
        reason = f"Several structures match: {names}." if matches else "No structure has this name."
        return Verdict(protocol, limit, Outcome.NOT_EVALUABLE, reason=reason)
    [(region, result)] = matches.items()
    value, reason = measure(limit.metric, region, result), _REASONS.get(result.status, "")
    if value is None:
        reason = reason or " ".join(measure.warnings([limit.metric])) or "The metric has no value for it."
        outcome = Outcome.NOT_EVALUABLE
    elif _COMPARISONS[limit.comparison](value, limit.bound):
        outcome = Outcome.NOT_EVALUABLE if reason else Outcome.PASS
    else:
        is_certain = not reason or (limit.comparison.startswith("<") and limit.metric.name in _ONLY_RISE)
        outcome = Outcome.FAIL if is_certain else Outcome.NOT_EVALUABLE
    doubts = " ".join(filter(None, (reason, *region.shape.warnings)))
    return Verdict(protocol, limit, outcome, region.name, value, doubts)


def doubts_about(dose: Dataset, quantity: str) -> list[str]:
    """Limits are written for a whole course of physical dose, as a rule."""
    found = []
    if (scope := term(dose, Private.DOSE_SCOPE) or term(dose, "DoseSummationType")) in _PARTS_OF_A_PLAN:
        found.append(f"The limits were applied to a {scope} dose, which may be only part of a plan.")
    if quantity in ("EQD2", "BED", "ERROR"):
        found.append(f"The limits were applied, as they stand, to {quantity} dose.")
    return found
