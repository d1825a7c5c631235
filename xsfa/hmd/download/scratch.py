"""Writes a file of the cache in one step, and clears what a killed process left half written."""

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
def staged(target: Path, folder: Path) -> Iterator[Path]:
    """Yield a place to write within `folder`, and move it to `target` if nothing is raised."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        while True:
            scratch = Path(tempfile.mkdtemp(prefix=_prefix_of_this_machine(), dir=folder))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            # Another process may sweep the folder away before it is locked.
            with suppress(FileNotFoundError, BlockingIOError):
                stack.enter_context(_locked(scratch))
                (scratch / "mode").touch()
                break
        yield scratch / target.name
        # Temporary files are private, but the cache's should be as the umask has it.
        shutil.copymode(scratch / "mode", scratch / target.name)
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(scratch / target.name, target)


def sweep(folder: Path) -> None:
    """Remove what is left of downloads that no process is still at."""
    for path in folder.glob(f"{_PREFIX}*"):
        with suppress(OSError), _locked(path) as has_lock:
            written = max(each.lstat().st_mtime for each in (path, *path.glob("*")))
            is_ours = has_lock and path.name.startswith(_prefix_of_this_machine())
            if is_ours or time.time() - written > _ABANDONED_AFTER_SECONDS:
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
