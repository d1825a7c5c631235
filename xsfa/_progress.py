"""Progress bars that show in terminals and notebooks and stay out of logs."""

import sys
import warnings
from typing import Any

_DELAY_SECONDS = 1.5


def progress_bar(
    description: str, total: float | None, progress: bool | None, **options: Any
) -> Any:
    """Return a tqdm bar: always if `progress`, never if false, after a delay if None."""
    with warnings.catch_warnings():
        # Without ipywidgets, tqdm warns and falls back to text, which is all we need.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    show = _someone_is_watching() if progress is None else progress
    delay = _DELAY_SECONDS if progress is None else 0
    return tqdm(
        desc=description, total=total, disable=not show, delay=delay, leave=False, **options
    )


def _someone_is_watching() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
