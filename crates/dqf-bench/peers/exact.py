"""Exact answers from Faiss's brute-force search, which shares no code with DQF."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cache import DATA, staged

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def digest(rows: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(rows).data).hexdigest()[:12]


def scan(queries: np.ndarray, vectors: np.ndarray, k: int, metric: str = "l2", threads: int = CORES) -> np.ndarray:
    import faiss

    faiss.omp_set_num_threads(threads)
    faiss.cvar.distance_compute_blas_threshold = 0  # Matrix products, however few the queries.
    if metric == "cosine":
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return faiss.knn(queries, vectors, k, faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT)[1]


@dataclass(frozen=True)
class Base:
    """The vectors to index, and how they are compared."""

    vectors: np.ndarray
    metric: str = "l2"

    def __len__(self) -> int:
        return len(self.vectors)

    @cached_property
    def key(self) -> str:
        """Starts the name of every cached file that was made from this base."""
        return digest(self.vectors) + ("" if self.metric == "l2" else f"-{self.metric}")

    def nearest(self, queries: np.ndarray, k: int) -> np.ndarray:
        file = DATA / "answers" / f"{self.key}-{digest(queries)}-k{k}.npy"
        if not file.exists():
            with staged(file) as draft:
                np.save(draft, scan(queries, self.vectors, k, self.metric).astype(np.int32))
        return np.load(file)
