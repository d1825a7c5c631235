"""Small arrays, chunkings of them, and ways to watch what dask does."""

import threading

import dask
import dask.array
import numpy as np
import xarray as xr
from hypothesis import strategies as st

from xsfa.core import limits

SIZES = {"day": 24, "site": 6, "depth": 5, "gas": 3}
RANKS = {"site": 1, "depth": "ar1", "gas": "full"}


def correlated(sizes=SIZES, seed=0):
    """One strong factor along every dim but the first, about a mean that is not zero."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(list(sizes.values()))
    for axis in range(1, values.ndim):
        size = values.shape[axis]
        values = values + np.sqrt(size) * values.mean(axis, keepdims=True)
    values += 10 + np.arange(values.shape[-1])
    coords = {dim: 10 * np.arange(size) for dim, size in sizes.items()}
    return xr.DataArray(values, coords, name="flux", attrs={"units": "g"})


def with_gaps(array, share=0.08, seed=1):
    return array.where(np.random.default_rng(seed).random(array.shape) > share)


@st.composite
def chunkings(draw, sizes=SIZES, most_cuts=2):
    """Uneven chunks along any dims, often of size one."""
    chunks = {}
    for dim, size in sizes.items():
        cuts = draw(st.sets(st.integers(1, size - 1), max_size=most_cuts))
        chunks[dim] = tuple(np.diff([0, *sorted(cuts), size]).tolist())
    return chunks


def treat_as_large(monkeypatch, block_bytes=2000):
    """Lower every limit, so that a small array takes the paths of one that no worker can hold."""
    for name in ("BLOCK_BYTES", "PENCIL_BYTES", "PIECE_BYTES"):
        monkeypatch.setattr(limits, name, block_bytes)
    monkeypatch.setattr(limits, "FEW_CELLS", 0)
    monkeypatch.setattr(limits, "ONE_TASK_BYTES", 0)
    monkeypatch.setattr(limits, "LOAD_LIMIT", 0)


class Store:
    """An array on a pretend disk, which counts how often each cell is read."""

    def __init__(self, array):
        self._array, self._lock = array, threading.Lock()
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self.reads = np.zeros(array.shape, int)

    def __getitem__(self, index):
        with self._lock:
            self.reads[index] += 1
        return self._array.values[index].copy()

    def opened(self, **chunks):
        sizes = tuple(chunks.get(dim, -1) for dim in self._array.dims)
        meta = np.empty((0,) * self.ndim, self.dtype)
        return self._array.copy(data=dask.array.from_array(self, sizes, name=False, meta=meta))


class Counting:
    """A scheduler that notes each graph's size, and the largest array that a task returns."""

    def __init__(self):
        self.graphs, self.largest = [], 0

    def __call__(self, graph, keys, **options):
        def note(key, result, *state):
            if isinstance(result, np.ndarray):
                self.largest = max(self.largest, result.size)

        graph = graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph
        self.graphs.append(len(graph))
        return dask.get(graph, keys, callbacks=[(None, None, None, note, None)])
