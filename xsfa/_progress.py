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

    in_notebook = _in_notebook()
    is_watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        disable=not (is_watched if progress is None else progress),
        delay=_DELAY_SECONDS if progress is None else 0,
        leave=False,
        # A notebook paints stderr as an error, and keeps the red band when the bar has gone.
        file=sys.stdout if in_notebook else sys.stderr,
        **options,
    )


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
