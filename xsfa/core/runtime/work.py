"""Counting work instead of reading a clock, so that a search stops alike on every machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Meter:
    """The `seconds` that the work so far takes on a usual core, and those of one array product."""

    seconds: float = 0.0
    product: float = 0.0


_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered(meter: Meter) -> Iterator[None]:
    """Count the work that this thread does inside."""
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)


def spend(seconds: float = 0.0, products: int = 0) -> None:
    """Count work on small matrices, and products of a covariance with the whole array."""
    if (meter := _METER.get()) is not None:
        meter.seconds += seconds + products * meter.product
