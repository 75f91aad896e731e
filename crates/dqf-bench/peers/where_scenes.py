"""Vectors with attributes, and filters on them that pass given shares. Nothing here uses DQF."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import traces
from cache import DATA
from exact import Base, scan
from workload import read_vecs

SHARES = (0.001, 0.01, 0.1, 0.5, 0.99)
JUDGED = 1_000
# Enough for an audit, and for a filter to be learned.
SERVED = 6_000
TENANTS = 1_000
SHOP = traces.TRACES / "shop-similar"


@dataclass(frozen=True)
class Case:
    """One filter, as DQF takes it, as SQL, and as the rows that pass."""

    kind: str
    where: dict[str, Any]
    sql: str
    rows: np.ndarray


@dataclass(frozen=True)
class Scene:
    name: str
    metric: str
    base: Base
    attributes: dict[str, np.ndarray]
    cases: list[Case]
    served: np.ndarray
    """Queries for an index to record. They come before `judged`."""
    judged: np.ndarray


def shop_attributes() -> dict[str, np.ndarray]:
    file = SHOP / "attributes.json"
    if not file.exists():
        raise FileNotFoundError(f"there is no {file}; `python datasets/make.py shop-similar` adds it")
    return {name: np.array(values) for name, values in json.loads(file.read_text()).items()}


def shop_stream() -> np.ndarray:
    return traces.read_rows(SHOP / "stream.fvecs", 2 * SERVED, "cosine")


def shop() -> Scene:
    """The grocer's products. For each share, the nearest of: a department, with or without a brand, or all but one."""
    attributes = shop_attributes()
    departments, brands = attributes["department"], attributes["brand"]
    candidates = []
    for name in np.unique(departments).tolist():
        inside, sql = departments == name, f"department = '{name}'"
        candidates.append(Case("department", {"department": name}, sql, np.flatnonzero(inside)))
        all_but = {"department": {"$ne": name}}
        candidates.append(Case("all but one", all_but, f"department != '{name}'", np.flatnonzero(~inside)))
        for brand in np.unique(brands).tolist():
            rows = np.flatnonzero(inside & (brands == brand))
            candidates.append(
                Case("with brand", {"department": name, "brand": brand}, f"{sql} AND brand = '{brand}'", rows)
            )

    def log_odds(share: float) -> float:
        return np.log(max(share, 1e-9) / max(1 - share, 1e-9))

    def nearest(share: float) -> Case:
        return min(candidates, key=lambda case: abs(log_odds(len(case.rows) / len(brands)) - log_odds(share)))

    stream, rng = shop_stream(), np.random.default_rng(0)
    earlier, later = np.split(stream, [len(stream) * 4 // 5])
    base = Base(traces.read_rows(SHOP / "base.fvecs", 1, "cosine"))
    cases = [nearest(share) for share in SHARES]
    return Scene(
        "shop", "cosine", base, attributes, cases, rng.permutation(earlier)[:SERVED], rng.permutation(later)[:JUDGED]
    )


def photo_sift(rows: int) -> Scene:
    """Tenants that are drawn at random, and tenants that are clusters. Most queries lie far from the latter."""
    import faiss

    vectors = read_vecs(DATA / "photo-sift.fvecs")
    stored, served, judged = np.split(vectors, [len(vectors) - SERVED - JUDGED, len(vectors) - JUDGED])
    stored = np.ascontiguousarray(stored[:rows])
    kmeans = faiss.Kmeans(
        stored.shape[1], TENANTS, niter=5, seed=0, min_points_per_centroid=1, max_points_per_centroid=40
    )
    kmeans.train(stored)
    # Numbered by their distance from the first, so that a range of them is one region.
    centroids = kmeans.centroids[np.argsort(((kmeans.centroids - kmeans.centroids[0]) ** 2).sum(axis=1))]
    attributes = {
        "random": np.random.default_rng(0).integers(TENANTS, size=len(stored)),
        "cluster": scan(stored, centroids, 1)[:, 0],
    }
    cases = []
    for name, tenants in attributes.items():
        for last in np.quantile(tenants, SHARES, method="lower").tolist():
            cases.append(Case(name, {name: {"$lte": last}}, f"{name} <= {last}", np.flatnonzero(tenants <= last)))
    return Scene("photo-sift", "l2", Base(stored), attributes, cases, served.copy(), judged.copy())
