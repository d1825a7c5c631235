"""Warning the caller of what a fit's summary notes."""

from xsfa.errors import ConvergenceWarning, HeywoodWarning, PoorModelWarning
from xsfa.model.results.assumptions import series_message
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import convergence_message, heywood_message, shortcut_message
from xsfa.model.warning import warn_caller


def warned(fitted: Fit, has_default_ranks: bool = False) -> Fit:
    """Give each of a fit's warnings once, and return it. A user's own replicates get none."""
    record = fitted._record
    for category, message in (
        (HeywoodWarning, heywood_message(record)),
        (ConvergenceWarning, convergence_message(record, fitted._mixing)),
        (PoorModelWarning, series_message(record) if has_default_ranks else ""),
        (PoorModelWarning, shortcut_message(record)),
    ):
        if message:
            warn_caller(message, category)
    return fitted
