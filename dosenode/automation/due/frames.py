"""Which supplied registrations carry a dose into another frame of reference."""

from collections.abc import Iterator

from dosenode.automation.due.case import Case
from dosenode.automation.due.choices import chosen
from dosenode.automation.holds import waiting_for
from dosenode.iod.classes import Kind
from dosenode.iod.summary import RegistrationFacts

_LONGEST_CHAIN = 4

Step = tuple[str, str, str]  # a registration's UID, the frame that it leaves, and the frame that it reaches


def registrations_between(case: Case, source: str, target: str) -> tuple[str, ...]:
    """Two ways across are a choice, even if one is shorter.

    No registration can reach an object that states no frame, so the computation is left to judge that.
    """
    if source == target or not (source and target):
        return ()
    routes = set(_routes(steps(case), source, target, (source,)))
    if not routes:
        raise waiting_for(f"a registration from frame of reference {source} to {target}", source)
    while len(routes) > 1:
        contested = frozenset.union(*routes) - frozenset.intersection(*routes)
        reason = f"Several registrations could carry frame of reference {source} into {target}."
        choice = chosen(case, (source, target), contested, reason)
        routes = {route for route in routes if choice in route}
    return tuple(sorted(routes.pop()))


def steps(case: Case, *, backwards_too: bool = True) -> list[Step]:
    """A matrix can be inverted. A deformation serves only in its own direction."""
    found = []
    for instance in case.received(Kind.REGISTRATION):
        facts, own_frame = instance.summary.detail, instance.summary.frame_uid
        if not isinstance(facts, RegistrationFacts):
            continue
        for frame in sorted(set(facts.source_frames) - {own_frame}):
            found.append((instance.uid, frame, own_frame))
            if backwards_too and not facts.deformable:
                found.append((instance.uid, own_frame, frame))
    return found


def _routes(known: list[Step], at: str, target: str, visited: tuple[str, ...]) -> Iterator[frozenset[str]]:
    for uid, leaves, reaches in known:
        if leaves != at or reaches in visited:
            continue
        if reaches == target:
            yield frozenset({uid})
        elif len(visited) < _LONGEST_CHAIN:
            yield from (rest | {uid} for rest in _routes(known, reaches, target, (*visited, reaches)))
