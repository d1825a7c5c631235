"""Warning the caller of what a fit's summary notes."""

from xsfa.errors import ConvergenceWarning, HeywoodWarning
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import convergence_message, heywood_message
from xsfa.model.warning import warn_caller


def warned(fitted: Fit) -> Fit:
    """Give each of a fit's warnings once, and return it."""
    messages = {
        HeywoodWarning: heywood_message(fitted._record),
        ConvergenceWarning: convergence_message(fitted._record, fitted._mixing),
    }
    for category, message in messages.items():
        if message:
            warn_caller(message, category)
    return fitted
