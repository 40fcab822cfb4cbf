"""How much of one beam was given in one fraction, from the stretches that its records hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dosenode.errors import RefusedError
from dosenode.iod.treatment import Delivery

Interval = tuple[float, float]

COMPLETE_WITHIN = 1e-3
_MOST_OVERRUN = 1.1  # past this, the record and the plan cannot be counting the same thing

# An aborted beam that was given again from its start looks just like a later record that repeats the first.
_OVERLAP = (
    "Records of one beam in one fraction overlap, and what they share was counted once. If it was given "
    "twice, the patient received more."
)
_CUT_SHORT = "A delivery that did not end normally was counted whole, on the word of its own record."


@dataclass(frozen=True)
class Given:
    """One beam in one fraction."""

    share: float  # exactly 1 when it is within the tolerance
    metersets: tuple[Interval, ...] = ()  # cumulative, on the planned beam's scale
    warnings: tuple[str, ...] = ()  # these name the beam and the fraction
    doubts: tuple[str, ...] = ()  # these make the whole result an approximation, and are written into it

    @property
    def is_complete(self) -> bool:
        return self.share >= 1


def given_in_fraction(deliveries: Iterable[Delivery], planned: float | None, name: str) -> Given:
    """`planned` is the plan's meterset, if it has one. `name` names the beam and the fraction in messages."""
    stretches = sorted(
        dict.fromkeys(deliveries), key=lambda d: (d.stamp, d.is_continuation, d.ended_normally)
    )
    whole = planned or next((d.specified_meterset for d in stretches if not d.is_continuation), None)
    if not whole or whole < 0 or any(d.delivered_meterset is None for d in stretches):
        return _judged_by_status(stretches, name)
    if any(min(d.delivered_meterset or 0, d.start_meterset or 0) < 0 for d in stretches):
        raise RefusedError(f"The record of {name} has a negative meterset. Correct it, or remove it.")
    _refuse_two_deliveries(stretches, whole, name)
    intervals = _placed(stretches, whole, decays=not planned)
    merged = _union(intervals)
    share = _length(merged) / whole
    if not merged[-1][1] / whole <= _MOST_OVERRUN:
        raise RefusedError(
            f"The records of {name} reach a meterset of {merged[-1][1]:g}, where {whole:g} was planned. "
            "Check that they belong to this plan."
        )
    warnings, doubts = [], []
    if (overlap := _length(intervals) / whole - share) > COMPLETE_WITHIN:
        warnings.append(f"Records of {name} overlap by {100 * overlap:.3g}% of its meterset.")
        doubts.append(_OVERLAP)
    if not planned and share >= 1 - COMPLETE_WITHIN and not stretches[-1].ended_normally:
        warnings.append(
            f"The record of {name} shows no normal end. Check that it lists all that was planned."
        )
        doubts.append(_CUT_SHORT)
    if share > 1 + COMPLETE_WITHIN:
        warnings.append(f"The records of {name} hold {share:.1%} of its meterset. All of it was counted.")
    within = tuple((min(start, whole), min(stop, whole)) for start, stop in merged if stop > start)
    share = 1.0 if abs(share - 1) <= COMPLETE_WITHIN + 1e-12 else share
    return Given(share, within, tuple(warnings), tuple(doubts))


def _judged_by_status(stretches: Sequence[Delivery], name: str) -> Given:
    """Without metersets, only a beam that was seen through from its start can be counted."""
    if stretches[0].is_continuation or not stretches[-1].ended_normally:
        raise RefusedError(
            f"The records of {name} show an interruption but lack the metersets, so its share is unknown. "
            "Export them in full, or weight the plan's dose by hand with --delivered."
        )
    _refuse_two_deliveries(stretches, 0.0, name)
    return Given(1.0)


def _refuse_two_deliveries(stretches: Sequence[Delivery], whole: float, name: str) -> None:
    """A record that was exported again keeps its day, so whole beams on two days are two deliveries."""
    entire = [
        d
        for d in stretches
        if d.stamp
        and not d.is_continuation
        and (d.ended_normally if not whole else (d.delivered_meterset or 0) >= whole * (1 - COMPLETE_WITHIN))
    ]
    occasions = sorted({d.stamp[:8] if d.fraction else d.stamp for d in entire})
    if len(occasions) > 1:
        raise RefusedError(
            f"Records give the whole of {name} more than once ({', '.join(occasions)}), so the number of "
            "fractions is unclear. Correct their fraction numbers, or remove the record that is wrong."
        )


def _placed(stretches: Sequence[Delivery], whole: float, *, decays: bool) -> list[Interval]:
    """Each stretch on the planned beam's scale. One that counts from zero again follows what came before."""
    intervals: list[Interval] = []
    resumed: dict[tuple[float, float | None, bool], Interval] = {}
    for stretch in stretches:
        amount, specified = stretch.delivered_meterset or 0.0, stretch.specified_meterset
        reached = max((stop for _, stop in intervals), default=0.0)
        start = stretch.start_meterset
        if start is not None and not (start == 0 and _is_remainder(stretch, whole - reached, whole)):
            intervals.append((start, start + amount))
            continue
        identity = (amount, specified, stretch.ended_normally)
        if decays and specified:  # a weaker source takes longer over the same dwell weights
            asks_for_the_rest = abs(specified - (whole - reached)) < abs(specified - whole)
            amount *= (whole - reached if asks_for_the_rest else whole) / specified
        is_repeat = identity in resumed and (stretch.ended_normally or specified not in (None, whole))
        resumed[identity] = resumed[identity] if is_repeat else (reached, reached + amount)
        intervals.append(resumed[identity])
    return intervals


def _is_remainder(stretch: Delivery, remaining: float, whole: float) -> bool:
    """Some systems do not mark a resumed beam as one: it shows by asking for, or giving, just the rest."""
    finished = stretch.delivered_meterset if stretch.ended_normally else None
    slack = COMPLETE_WITHIN * whole
    return slack < remaining < whole - slack and any(
        amount is not None and abs(amount - remaining) <= slack
        for amount in (stretch.specified_meterset, finished)
    )


def _union(intervals: Iterable[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for start, stop in sorted(intervals):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return merged


def _length(intervals: Iterable[Interval]) -> float:
    return sum(stop - start for start, stop in intervals)
