"""Scratch folders for writing in one step, and clearing those that a killed process left."""

import os
import shutil
import socket
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PREFIX = ".xsfa-"
# A lock may not reach another machine that shares the cache, so there only silence tells.
_ABANDONED_AFTER_SECONDS = 3600


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a new folder that `sweep` spares while this process lives, and then remove it."""
    with ExitStack() as stack:
        while True:
            scratch = Path(tempfile.mkdtemp(prefix=_prefix_of_this_machine(), dir=folder))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            # Another process may sweep the folder away before it is locked.
            with suppress(FileNotFoundError, BlockingIOError):
                stack.enter_context(_locked(scratch))
                (scratch / "mode").touch()
                break
        yield scratch


@contextmanager
def staged(target: Path, folder: Path) -> Iterator[Path]:
    """Yield a place to write within `folder`, and move it to `target` if nothing is raised."""
    folder.mkdir(parents=True, exist_ok=True)
    with scratch_in(folder) as scratch:
        yield scratch / target.name
        # Temporary files are private, but the cache's should be as the umask has it.
        shutil.copymode(scratch / "mode", scratch / target.name)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(scratch / target.name, target)


def sweep(folder: Path) -> None:
    """Remove what is left of writing that no process is still at.

    A folder that holds something named "old" is spared: that may be the only copy of a fit.
    """
    for path in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(path) as has_lock:
            written = max(each.lstat().st_mtime for each in (path, *path.rglob("*")))
            is_ours = has_lock and path.name.startswith(_prefix_of_this_machine())
            is_abandoned = is_ours or time.time() - written > _ABANDONED_AFTER_SECONDS
            if is_abandoned and not any(path.glob("old.*")):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


def _prefix_of_this_machine() -> str:
    return f"{_PREFIX}{zlib.crc32(socket.gethostname().encode()):08x}-"


@contextmanager
def _locked(path: Path) -> Iterator[bool]:
    """Hold a lock that ends with the process, and tell whether the system has such locks.

    Raises BlockingIOError if another holds it.
    """
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            has_lock = True
        except BlockingIOError:
            raise
        except OSError:
            has_lock = False
        yield has_lock
    finally:
        os.close(descriptor)
