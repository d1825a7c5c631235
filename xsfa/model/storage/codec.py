"""Values as JSON that says what type each one is.

None, booleans, integers, finite floats, strings and lists stand for themselves. Anything else is
``{tag: {part: value, ...}}``, and only the tags in a table of kinds are ever built.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

_NUMERIC = "biufcmM"


class Kind(NamedTuple):
    """How to take a value apart into simpler ones, by name, and how to build it from them.

    `holds` is the exact type, so that no subclass comes back as its parent, or else a test.
    """

    tag: str
    holds: type | Callable[[Any], bool]
    parts: Callable[[Any], dict[str, Any]]
    build: Callable[..., Any]


class Encoder:
    """Encodes a value, and collects its numeric arrays in `arrays` under names of its own."""

    def __init__(self, kinds: Iterable[Kind]) -> None:
        self.arrays: dict[str, Any] = {}
        self._exact = {kind.holds: kind for kind in kinds if isinstance(kind.holds, type)}
        self._tested = [kind for kind in kinds if not isinstance(kind.holds, type)]

    def encode(self, value: Any, parts: tuple[str, ...] = (), where: str = "fit") -> Any:
        """Return plain JSON. The enclosing `parts` name arrays, and `where` is for messages."""
        cls = type(value)
        if value is None or cls in (bool, int, str) or (cls is float and math.isfinite(value)):
            return value
        if cls is list:
            return [self.encode(item, parts, where) for item in value]
        if cls is dict:
            pairs = [
                [self.encode(key, parts, where), self.encode(item, parts, f"{where}[{key!r}]")]
                for key, item in value.items()
            ]
            return {"dict": pairs}
        if _is_variable(value):
            name = stem = "_".join([p for p in parts if p not in ("items", "values")][-2:])
            while name in self.arrays:
                name = f"{stem}_{len(self.arrays)}" if name == stem else f"{name}_"
            self.arrays[name] = value
            return {"variable": name}
        kind = self._exact.get(cls) or next((k for k in self._tested if k.holds(value)), None)
        if kind is None:
            raise TypeError(
                f"A saved fit cannot hold the {cls.__name__} in {where}. Remove it from the "
                "array, or convert it to text, numbers, dates, lists or dicts, and fit again."
            )
        return {
            kind.tag: {
                name: self.encode(part, (*parts, name), f"{where}.{name}")
                for name, part in kind.parts(value).items()
            }
        }


def decode(encoded: Any, kinds: Iterable[Kind], variable: Callable[[str], Any]) -> Any:
    """Undo `Encoder.encode`, given a function that reads an array by name."""
    builders = {kind.tag: kind.build for kind in kinds}

    def built(node: Any) -> Any:
        if isinstance(node, list):
            return [built(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag == "dict":
            return dict(built(content))
        if tag == "variable":
            return variable(content)
        if tag not in builders:
            raise ValueError(f"it holds a value of the unknown type {tag!r}")
        return builders[tag](**{name: built(part) for name, part in content.items()})

    return built(encoded)


def attributes(*names: str) -> Callable[[Any], dict[str, Any]]:
    """Return a function that takes a value apart into these attributes."""
    return lambda value: {name: getattr(value, name) for name in names}


def former(tag: str, build: Callable[..., Any]) -> Kind:
    """Return a kind that only the files of earlier formats hold."""
    return Kind(tag, lambda value: False, attributes(), build)


def is_dask_array(value: Any) -> bool:
    """Say whether this is a bare dask array, without the slow import that isinstance needs."""
    return type(value).__module__.startswith("dask.array") and hasattr(value, "chunks")


def _is_variable(value: Any) -> bool:
    # netCDF has no empty variables, and one number is not worth a variable.
    is_array = type(value) is np.ndarray or is_dask_array(value)
    return is_array and value.dtype.kind in _NUMERIC and value.ndim > 0 and value.size > 0
