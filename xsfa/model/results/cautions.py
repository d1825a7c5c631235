"""Warning the caller of what a fit's summary notes."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from xsfa.errors import ConvergenceWarning, HeywoodWarning
from xsfa.model.results.fit import Fit
from xsfa.model.results.summary import convergence_message, heywood_message

_PACKAGE = Path(__file__).parents[2]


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


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn at the line that called the package, by whichever route."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
