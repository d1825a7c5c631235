"""Warning the caller of what a fit's summary notes."""

from xsfa.errors import ConvergenceWarning, HeywoodWarning, PoorModelWarning
from xsfa.model.results.assumptions import series_message
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import convergence_message, heywood_message
from xsfa.model.warning import warn_caller


def warned(fitted: Fit, has_default_ranks: bool = False) -> Fit:
    """Give each of a fit's warnings once, and return it. A user's own replicates get none."""
    messages = {
        HeywoodWarning: heywood_message(fitted._record),
        ConvergenceWarning: convergence_message(fitted._record, fitted._mixing),
        PoorModelWarning: series_message(fitted._record) if has_default_ranks else "",
    }
    for category, message in messages.items():
        if message:
            warn_caller(message, category)
    return fitted
