"""Counts the fractions that doses hold of each part of their plans, against those that were planned."""

from collections.abc import Iterable, Iterator, Sequence

from dosenode.compute.contents import plan_of, treatment_parts
from dosenode.compute.documents import Document
from dosenode.iod.lineage import Held, Part


def together(holdings: Iterable[Held]) -> Held:
    total: dict[Part, int | None] = {}
    for held in holdings:
        total |= {part: _sum_of([total.get(part, 0), count]) for part, count in held.items()}
    return total


def shortfall(held: Held, plans: Sequence[Document]) -> tuple[int, int] | None:
    """The fractions held and planned, of the beam with the fewest. Absent beams are not counted."""
    return min(((n, of) for n, of in _known_counts(held, plans) if n < of), default=None)


def excess(held: Held, plans: Sequence[Document]) -> tuple[int, int] | None:
    """The same, of the beam with the most."""
    return max(((n, of) for n, of in _known_counts(held, plans) if n > of), default=None)


def settled(held: Held, plans: Sequence[Document], *, by_group: bool = False) -> Held:
    """Records what the plans show to be whole, for a reader who lacks them.

    A part loses its count, and a plan replaces its beams. With `by_group`, its fraction groups do.
    """
    planned = _planned(plans)
    whole = {beam for beam, of in planned.items() if _reaches(_count(held, beam), of)}
    result = dict(held)
    for part in held:
        if (beams := set(filter(part.overlaps, planned))) and beams <= whole:
            result[part] = None
    for plan in plans:
        if (beams := set(_planned([plan]))) and beams <= whole:
            groups = sorted({beam.group for beam in beams}, key=str) if by_group else [None]
            result = {part: count for part, count in result.items() if part.plan_uid != plan.uid}
            result |= {Part(plan.uid, group): None for group in groups}
    return result


def _known_counts(held: Held, plans: Sequence[Document]) -> Iterator[tuple[int, int]]:
    for beam, planned in _planned(plans).items():
        if planned and any(map(beam.overlaps, held)) and (count := _count(held, beam)) is not None:
            yield count, planned


def _planned(plans: Sequence[Document]) -> dict[Part, int | None]:
    """The fractions of each beam; of each fraction group, where a plan lists no beam."""
    found: dict[Part, int | None] = {}
    for plan in plans:
        fractions = {group.number: group.fractions for group in plan_of(plan).groups}
        parts = treatment_parts(plan) or [Part(plan.uid, number) for number in fractions]
        found |= {part: n for part in parts for number, n in fractions.items() if number == part.group}
    return found


def _count(held: Held, beam: Part) -> int | None:
    return _sum_of([count for part, count in held.items() if part.overlaps(beam)])


def _sum_of(counts: Sequence[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))


def _reaches(count: int | None, planned: int | None) -> bool:
    return count is None or bool(planned and count >= planned > 0)
