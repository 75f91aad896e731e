"""Skewed traffic on a data set, with exact answers, cached in $DQF_DATA/workloads."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from cache import DATA, staged
from exact import Base, scan
from exam import Exam

K = 10
HISTORY, TEST, UNSEEN = 100_000, 10_000, 1_000
# Ten answers to each query more popular than this share of the base would fill the paper's hot set.
POPULAR_SHARE = 0.0005


def read_vecs(path: Path, rows: int | None = None) -> np.ndarray:
    flat = np.memmap(path, np.int32, "r")
    values = np.array(flat.reshape(-1, flat[0] + 1)[:rows, 1:])
    return values if path.suffix == ".ivecs" else values.view(np.float32)


def write_vecs(path: Path, rows: np.ndarray) -> None:
    records = np.full((len(rows), rows.shape[1] + 1), rows.shape[1], np.int32)
    records[:, 1:] = rows if path.suffix == ".ivecs" else rows.view(np.int32)
    with staged(path) as draft:
        records.tofile(draft)


def read_exam(folder: Path) -> Exam:
    """The queries and exact answers in a workload's folder. Beside them lie `base.fvecs` and `history.fvecs`."""
    return Exam(
        test=read_vecs(folder / "test.fvecs"),
        truth=read_vecs(folder / "truth.ivecs")[:, :K],
        rare=read_vecs(folder / "rare.ivecs")[:, 0] == 1,
        unseen=read_vecs(folder / "unseen.fvecs"),
        unseen_truth=read_vecs(folder / "unseen_truth.ivecs")[:, :K],
    )


@dataclass(frozen=True)
class Workload:
    """A set's first tenth gives the unseen queries and the pool that traffic is drawn from; the rest is the base."""

    name: str
    alpha: float
    noise: float
    seed: int
    rows: int | None

    @property
    def label(self) -> str:
        return f"{self.name}-a{self.alpha}-n{self.noise}-s{self.seed}-r{self.rows or 'all'}"

    @property
    def unseen(self) -> np.ndarray:
        return self._parts[0]

    @property
    def pool(self) -> np.ndarray:
        return self._parts[1]

    @cached_property
    def base(self) -> Base:
        return Base(self._parts[2])

    @cached_property
    def ranked(self) -> np.ndarray:
        """The pool in the order of popularity that the history and the test queries follow."""
        return np.random.default_rng(self.seed).permutation(self.pool)

    @cached_property
    def history(self) -> np.ndarray:
        return read_vecs(self._folder / "history.fvecs")

    @cached_property
    def exam(self) -> Exam:
        return read_exam(self._folder)

    def draw(self, ranked: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Noisy queries from a pool in order of popularity, and which of them are rare."""
        popularity = np.arange(1, len(ranked) + 1, dtype=float) ** -self.alpha
        ranks = rng.choice(len(ranked), count, p=popularity / popularity.sum())
        queries = ranked[ranks]
        sigma = self.noise * np.linalg.norm(queries, axis=1, keepdims=True) / np.sqrt(ranked.shape[1])
        noisy = (queries + sigma * rng.standard_normal(queries.shape)).astype(np.float32)
        return noisy, ranks >= POPULAR_SHARE * len(self.base)

    def traffic(self, count: int) -> np.ndarray:
        """New queries at every call, distributed like the history."""
        return self.draw(self.ranked, count, self._traffic_rng)[0]

    @cached_property
    def _traffic_rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1])

    @cached_property
    def _parts(self) -> list[np.ndarray]:
        vectors = read_vecs(DATA / f"{self.name}.fvecs", self.rows)
        tenth = len(vectors) // 10
        return np.split(vectors, [min(UNSEEN, tenth // 4), tenth])

    @cached_property
    def _folder(self) -> Path:
        folder = DATA / "workloads" / self.label
        if not (folder / "rare.ivecs").exists():
            rng = np.random.default_rng(self.seed)
            ranked = rng.permutation(self.pool)
            history, _ = self.draw(ranked, HISTORY, rng)
            test, rare = self.draw(ranked, TEST, rng)
            write_vecs(folder / "base.fvecs", self.base.vectors)
            write_vecs(folder / "history.fvecs", history)
            write_vecs(folder / "test.fvecs", test)
            write_vecs(folder / "unseen.fvecs", self.unseen)
            write_vecs(folder / "unseen_truth.ivecs", scan(self.unseen, self.base.vectors, K))
            write_vecs(folder / "truth.ivecs", scan(test, self.base.vectors, K))
            write_vecs(folder / "rare.ivecs", rare[:, None])  # Last, for it marks the folder as whole.
        return folder
