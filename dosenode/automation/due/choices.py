"""Where several objects could serve, the node never picks one itself."""

from collections.abc import Iterable

from dosenode.automation.due.case import Case
from dosenode.automation.holds import HeldError, Hold, Option, Remedy, hold_id


def chosen(case: Case, subject: object, candidates: Iterable[str], reason: str) -> str:
    """The only candidate, or the one that an operator chose. A new candidate asks the question anew."""
    uids = sorted(set(candidates))
    if len(uids) == 1:
        return uids[0]
    return _answer_or_hold(case, Hold(hold_id("choose", subject, uids), reason), uids)


def stand_in(
    case: Case, subject: object, candidates: Iterable[str], reason: str, *, waiting: bool = True
) -> str:
    """What an operator chose in place of an object that has not come. Even one candidate needs choosing."""
    return _answer_or_hold(case, Hold(hold_id("stand-in", subject), reason, waiting), sorted(set(candidates)))


def _answer_or_hold(case: Case, hold: Hold, uids: list[str]) -> str:
    if (answer := case.answers.get(hold.id)) and answer.uid in uids:
        return answer.uid
    options = tuple(Option(uid, _described(case, uid)) for uid in uids)
    raise HeldError(Hold(hold.id, hold.reason, hold.waiting, Remedy.CHOOSE if uids else None, options))


def _described(case: Case, uid: str) -> str:
    """Rivals often share a label, and differ only in when they were made."""
    summary = case.objects[uid].summary
    name = summary.label or summary.series.description or summary.kind
    stamp = summary.created.ljust(12, "0")
    when = f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:8]} {stamp[8:10]}:{stamp[10:12]}"
    return f"{name}, created {when}" if summary.created else name
