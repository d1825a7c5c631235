"""Replacing a file or a folder only once its successor is whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xsfa._scratch import scratch_in, sweep


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a place to write, and move what is written there to `path` if nothing is raised."""
    sweep(path.parent)
    with scratch_in(path.parent) as scratch:
        new, old = scratch / f"new{path.suffix}", scratch / f"old{path.suffix}"
        try:
            yield new
            if new.is_file():
                with new.open("r+b") as file:
                    os.fsync(file.fileno())
            if path.exists() and path.is_dir() == new.is_dir():
                shutil.copymode(path, new)
            # A file is replaced in one step. A folder must first make way.
            if path.exists() and (path.is_dir() or new.is_dir()):
                os.rename(path, old)
            os.replace(new, path)
        finally:
            if old.exists() and not path.exists():
                os.rename(old, path)
