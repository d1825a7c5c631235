"""The errors and warnings that xsfa raises."""

__all__ = [
    "ConvergenceWarning",
    "HeywoodWarning",
    "InputError",
    "NoMaximumError",
    "PoorModelWarning",
    "TooLargeError",
    "XsfaWarning",
]


class InputError(ValueError):
    """The data or the arguments cannot be used as they are."""


class NoMaximumError(InputError):
    """The likelihood of this model has no maximum on these data."""


class TooLargeError(InputError):
    """The request would not fit in memory."""


class XsfaWarning(UserWarning):
    """The base class of xsfa's warnings."""


class HeywoodWarning(XsfaWarning):
    """A uniqueness is at its floor: the factors alone explain that label."""


class ConvergenceWarning(XsfaWarning):
    """An ascent stopped before it converged, or chains have not mixed."""


class PoorModelWarning(XsfaWarning):
    """The model predicts no better than a simple rule, or does not suit the data."""
