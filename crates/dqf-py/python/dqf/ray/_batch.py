"""Vectors with their ids and labels, on their way to the shards."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dqf import Index
from dqf._arrays import Floats, Ids, IdsLike, as_ids, as_labels, as_vectors


@dataclass(frozen=True)
class Batch:
    vectors: Floats
    ids: Ids
    labels: list[str] | None

    @classmethod
    def checked(cls, empty: Index, vectors: ArrayLike, ids: IdsLike, labels: Iterable[str] | None) -> "Batch":
        """Refuses whatever a shard would, so that a bad batch reaches none of them."""
        batch = cls(
            np.atleast_2d(checked_vectors(empty, vectors, "vectors")),
            as_ids(ids, "ids").ravel(),
            None if labels is None else as_labels(labels, "labels"),
        )
        for name, values in (("ids", batch.ids), ("labels", batch.labels)):
            if values is not None and len(values) != len(batch.vectors):
                raise ValueError(f"got {len(values)} {name} for {len(batch.vectors)} vectors")
        unique, counts = np.unique(batch.ids, return_counts=True)
        if unique.size and unique[0] < 0:
            raise ValueError(f"ids cannot be negative, but one is {unique[0]}")
        if unique.size < batch.ids.size:
            raise ValueError(f"id {unique[counts > 1][0]} is given twice")
        return batch

    @classmethod
    def joined(cls, parts: list["Batch"]) -> "Batch":
        labels = [label for part in parts for label in part.labels or ()]
        vectors, ids = np.concatenate([part.vectors for part in parts]), np.concatenate([part.ids for part in parts])
        return cls(vectors, ids, labels or None)

    def take(self, rows: Ids) -> "Batch":
        labels = None if self.labels is None else [self.labels[row] for row in rows]
        return Batch(self.vectors[rows], self.ids[rows], labels)


def checked_vectors(empty: Index, given: ArrayLike, name: str) -> Floats:
    """Searching an empty index applies the index's own rules, and names a bad row by the caller's numbering."""
    vectors = as_vectors(given, name)
    empty.search(vectors, k=1, effort=1, threads=1, record=False)
    return vectors
