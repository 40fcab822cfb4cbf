"""Which results should exist for a patient, and why the others cannot be made yet.

Everything here is a pure function of a `Case`. It reads no file, no table and no clock, so the answer
cannot depend on the order in which objects arrived.
"""

from dosenode.automation.due.agenda import Agenda
from dosenode.automation.due.case import Case, KnownResult
from dosenode.automation.due.delivered import add_delivered_doses
from dosenode.automation.due.histograms import add_histograms
from dosenode.automation.due.plan_doses import add_plan_doses
from dosenode.automation.due.sums import add_checks_of_composites, add_sums

__all__ = ["Agenda", "Case", "KnownResult", "what_is_due"]


def what_is_due(case: Case) -> Agenda:
    """The order matters: a sum may use a plan dose made here, and every composite gets its histograms."""
    agenda = Agenda(case)
    add_plan_doses(agenda)
    add_delivered_doses(agenda)
    add_sums(agenda)
    add_checks_of_composites(agenda)
    add_histograms(agenda)
    return agenda
