"""Small data and exact answers, made with NumPy alone."""

import numpy as np


def points(rows, dim=16, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, dim), dtype=np.float32)


def distances(base, queries, metric="l2"):
    base, queries = np.asarray(base, float), np.atleast_2d(np.asarray(queries, float))
    if metric == "l2":
        return (queries**2).sum(axis=1)[:, None] - 2 * queries @ base.T + (base**2).sum(axis=1)
    if metric == "cosine":
        base, queries = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (base, queries))
    return 1 - queries @ base.T


def nearest(base, queries, k=10, metric="l2"):
    return np.argsort(distances(base, queries, metric), axis=1)[:, :k]


def recall(found, expected):
    return (expected[:, :, None] == found[:, None, :]).any(axis=2).mean()


def skewed(pool, count, seed):
    """Noisy copies of the pool's rows, drawn by Zipf's law."""
    rng = np.random.default_rng(seed)
    weights = np.arange(1, len(pool) + 1) ** -1.2
    drawn = pool[rng.choice(len(pool), count, p=weights / weights.sum())]
    return drawn + 0.05 * rng.standard_normal(drawn.shape, dtype=np.float32)
