"""Refusing what would not fit in memory, before any of it is allocated."""

import os
from contextlib import suppress
from pathlib import Path

from xsfa.errors import TooLargeError


def require_room(cells: float, what: str, alternative: str) -> None:
    """Raise unless this many floats fit in the machine's memory."""
    if 8 * cells > (memory := _memory()):
        raise TooLargeError(
            f"{what} would need about {size_text(8 * cells)} of memory, and this machine has "
            f"{size_text(memory)}. {alternative}"
        )


def size_text(size: float) -> str:
    """Write a number of bytes."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def _memory() -> int:
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=2**35)
