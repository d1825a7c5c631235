"""Importing the optional packages."""

from importlib import import_module
from typing import Any


def import_extra(module: str, purpose: str) -> Any:
    """Import a module, or say what to install."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported. Install it with: "
            f"pip install {package}"
        ) from error
