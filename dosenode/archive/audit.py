"""The audit trail: who did what, in a file for each UTC day.

It lies outside the database, so that it costs a store no statement, and outlives `remove` and `reindex`.
"""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import structlog

from dosenode.archive.lines import append_lines, line_files


@dataclass(frozen=True)
class AuditEvent:
    at: float
    action: str
    who: str
    uid: str = ""
    patient_id: str = ""
    detail: str = ""


def append_events(folder: Path, events: Sequence[AuditEvent], *, durable: bool = False) -> None:
    for day in sorted({_day(event.at) for event in events}):
        lines = (json.dumps(vars(event)) for event in events if _day(event.at) == day)
        append_lines(folder / f"{day}.jsonl", lines, durable=durable)


def read_events(
    folder: Path, *, since: float | None = None, until: float | None = None, **equal: str
) -> Iterator[AuditEvent]:
    """Oldest first, from `since` up to but not including `until`. `equal` names fields and their values."""
    needles = [json.dumps(value).encode() for value in equal.values()]
    for path in line_files(folder):
        if (since and path.stem < _day(since)) or (until and path.stem > _day(until)):
            continue
        for event in _events_in(path, needles):
            in_time = (since is None or event.at >= since) and (until is None or event.at < until)
            if in_time and all(getattr(event, name) == value for name, value in equal.items()):
                yield event


def _events_in(path: Path, needles: Sequence[bytes]) -> Iterator[AuditEvent]:
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            if line.strip() and all(needle in line for needle in needles):
                try:
                    yield AuditEvent(**json.loads(line))
                except (ValueError, TypeError):
                    structlog.get_logger().warning("unreadable audit line", file=path.name, line=number)


def _day(at: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(at))
