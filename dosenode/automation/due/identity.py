"""Linked objects must be of one patient."""

from collections.abc import Sequence
from itertools import combinations

from dosenode.archive import Instance
from dosenode.automation.due.case import Case
from dosenode.automation.holds import HeldError, Hold, Option, Remedy, hold_id
from dosenode.iod.summary import Patient


def released_identity(case: Case, inputs: Sequence[Instance]) -> Patient | None:
    """None when the inputs agree; else the identity that an operator chose, or a hold until one does."""
    inputs = sorted(inputs, key=lambda instance: instance.uid)
    if not (difference := _difference([instance.summary.patient for instance in inputs])):
        return None
    bearers: dict[tuple[str, str, str], Instance] = {}
    for instance in inputs:
        patient = instance.summary.patient
        bearers.setdefault((patient.id, patient.issuer, patient.birth_date), instance)
    # The studies are part of the question, or one release would cover every object without a Patient ID.
    question = hold_id("identity", sorted(bearers), sorted({i.summary.study.uid for i in inputs}))
    if answer := case.answers.get(question):
        return answer.identity
    options = tuple(
        Option(i.uid, f"{i.summary.kind} {case.name(i.uid)}", i.summary.patient)
        for _, i in sorted(bearers.items())
    )
    reason = f"The linked objects may not be of one patient: {difference}."
    raise HeldError(Hold(question, reason, remedy=Remedy.RELEASE, options=options))


def _difference(patients: Sequence[Patient]) -> str:
    """A different name is only a finding, since names are retyped so often."""
    if len(patients) > 1 and not all(patient.id for patient in patients):
        return "an empty Patient ID matches nothing"
    for first, second in combinations(dict.fromkeys(patients), 2):
        if attribute := first.conflict_with(second):
            return f"they differ in {attribute}" + (
                f" ({first.id} and {second.id})" if first.id != second.id else ""
            )
    return ""
