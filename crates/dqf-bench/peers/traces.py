"""Real traffic from $DQF_DATA/traces, split into the queries that are served and those that are judged."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from cache import DATA
from exact import Base
from workload import K, read_vecs

TRACES = DATA / "traces"
FILES = ("base.fvecs", "stream.fvecs", "metric")
EPOCHS = 10
JUDGED = 4_000
HELD_OUT = 500
LEAST_QUERIES = 100
# Distances this close are a tie: the exact search itself computes in single precision.
RELATIVE_TIE = 1e-6
ABSOLUTE_TIE = 1e-10


@dataclass(frozen=True)
class Sample:
    """Queries that are scored by distance. Real data has ties, so a result as near as the k-th true one counts."""

    base: Base
    test: np.ndarray
    k: int = K

    def score(self, found: np.ndarray) -> np.ndarray:
        """Each query's recall. A repeated id counts once, and an unused slot not at all."""
        ids = np.sort(found[:, : self.k].astype(np.int64), axis=1)
        is_stored = (ids >= 0) & (ids < len(self.base))
        is_first = np.diff(ids, prepend=-1) > 0
        is_near = self._distances(np.where(is_stored, ids, 0)) <= self._bounds
        return (is_stored & is_first & is_near).mean(axis=1)

    def truth(self) -> np.ndarray:
        return self.base.nearest(self.test, self.k)

    @cached_property
    def _bounds(self) -> np.ndarray:
        kth = self._distances(self.truth()).max(axis=1, keepdims=True)
        return kth + RELATIVE_TIE * np.abs(kth) + ABSOLUTE_TIE

    def _distances(self, ids: np.ndarray) -> np.ndarray:
        vectors = self.base.vectors[ids].astype(np.float64)
        queries = self.test[:, None]
        if self.base.metric == "ip":
            return -(vectors * queries).sum(axis=2)
        return ((vectors - queries) ** 2).sum(axis=2)


@dataclass(frozen=True)
class Trace:
    metric: str
    base: Base
    """For the peers and the exact answers. Cosine is given as `l2` on unit vectors, which every peer can search."""
    epochs: list[np.ndarray]
    """The first four fifths of the queries, in order."""
    judged: Sample
    """From the last fifth."""
    new: Sample | None
    """From the queries of the last fifth that repeat no earlier one, if there are any."""
    new_share: float
    held_out: Sample
    """Vectors that are like the stored ones, but left out of the base."""


def split(vectors: np.ndarray, stream: np.ndarray, metric: str) -> Trace:
    rng = np.random.default_rng(0)
    held_out, stored = np.split(rng.permutation(vectors), [HELD_OUT])
    base = Base(stored, "ip" if metric == "ip" else "l2")
    served = len(stream) * 4 // 5
    later_rows = np.arange(served, len(stream))
    new_rows = np.intersect1d(later_rows, first_occurrences(stream))

    def sample(rows: np.ndarray) -> Sample:
        return Sample(base, stream[rng.permutation(rows)[:JUDGED]])

    return Trace(
        metric=metric,
        base=base,
        epochs=np.array_split(stream[:served], EPOCHS),
        judged=sample(later_rows),
        new=sample(new_rows) if len(new_rows) else None,
        new_share=len(new_rows) / len(later_rows),
        held_out=Sample(base, held_out),
    )


def first_occurrences(stream: np.ndarray) -> np.ndarray:
    # Viewing a row as one opaque value is many times faster than `unique` along an axis.
    rows = np.ascontiguousarray(stream).view(f"V{stream[0].nbytes}")
    return np.unique(rows, return_index=True)[1]


def load(folder: Path) -> Trace:
    """Raises ValueError if the files do not make a trace."""
    metric = (folder / "metric").read_text().strip()
    if metric not in ("l2", "cosine", "ip"):
        raise ValueError(f"the metric is '{metric}', not l2, cosine or ip")
    vectors = read_rows(folder / "base.fvecs", 4 * HELD_OUT, metric)
    stream = read_rows(folder / "stream.fvecs", LEAST_QUERIES, metric)
    if stream.shape[1] != vectors.shape[1]:
        raise ValueError(f"the queries have dimension {stream.shape[1]}, and the vectors {vectors.shape[1]}")
    return split(vectors, stream, metric)


def read_rows(file: Path, least: int, metric: str) -> np.ndarray:
    rows = read_vecs(file)
    if len(rows) < least:
        raise ValueError(f"{file.name} has {len(rows)} rows, and needs {least}")
    if not np.isfinite(rows).all():
        raise ValueError(f"{file.name} has a value that is not finite")
    if metric != "cosine":
        return rows
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError(f"{file.name} has a row of zeros, which has no cosine")
    return rows / lengths
