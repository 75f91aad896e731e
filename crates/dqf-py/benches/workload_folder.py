"""A workload on disk: base, history, test and unseen queries as .fvecs; truth, rare and unseen_truth as .ivecs."""

from pathlib import Path

import numpy as np

K = 10


def read(path: Path) -> np.ndarray:
    flat = np.fromfile(path, np.int32)
    rows = flat.reshape(-1, flat[0] + 1)[:, 1:].copy()
    return rows.view(np.float32) if path.suffix == ".fvecs" else rows


def recalls(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each query's share of its true neighbours. A repeated id counts once."""
    return (truth[:, :K, None] == found[:, None, :]).any(axis=2).mean(axis=1)
