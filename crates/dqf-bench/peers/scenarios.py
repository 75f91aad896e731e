"""The variations on a workload that the benchmarks need. None uses DQF, so all can be prepared ahead."""

from collections.abc import Iterator

import numpy as np
from exact import Base
from exam import Exam
from workload import K, Workload

# Test queries for each k. A query's recall varies less at a large k, so fewer give the same error.
QUERIES_AT_K = {1: 10_000, 10: 10_000, 50: 3_000, 100: 3_000}
METRIC_QUERIES, FILTER_QUERIES = 5_000, 3_000
NORM_SIGMA = 0.3
ALLOWED_SHARES = (0.001, 0.01, 0.1, 0.5)
EPOCHS, EPOCH_QUERIES, EPOCH_CHECKED, JUMP_EVERY, WALK_STEP = 50, 10_000, 1_000, 10, 0.5


def exam_on(base: Base, workload: Workload, queries: int, k: int = K) -> Exam:
    test, rare, unseen = workload.exam.test[:queries], workload.exam.rare[:queries], workload.unseen
    return Exam(test, base.nearest(test, k), rare, unseen, base.nearest(unseen, k))


def each_k(workload: Workload) -> Iterator[Exam]:
    deepest = max(QUERIES_AT_K)
    deep = exam_on(workload.base, workload, QUERIES_AT_K[deepest], deepest)
    for k, queries in QUERIES_AT_K.items():
        yield (workload.exam if k <= K else deep).cut(queries, k)


def each_metric(workload: Workload) -> Iterator[tuple[Base, Exam]]:
    vectors = workload.base.vectors
    scales = np.random.default_rng(0).lognormal(0, NORM_SIGMA, (len(vectors), 1)).astype(np.float32)
    for base in (Base(vectors, "cosine"), Base(vectors * scales, "ip")):
        yield base, exam_on(base, workload, METRIC_QUERIES)


def each_filter(workload: Workload) -> Iterator[tuple[np.ndarray, Exam]]:
    """Allowed ids, chosen at random and never fewer than k, with the exact answers among them."""
    shuffled = np.random.default_rng(0).permutation(len(workload.base))
    for share in ALLOWED_SHARES:
        allowed = np.sort(shuffled[: max(K, round(share * len(shuffled)))])
        among = exam_on(Base(workload.base.vectors[allowed]), workload, FILTER_QUERIES)
        yield allowed, Exam(among.test, allowed[among.truth], among.rare, among.unseen, allowed[among.unseen_truth])


def drifted(ranked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One step of a Gaussian random walk on every log rank."""
    return ranked[np.argsort(np.log(np.arange(1, len(ranked) + 1)) + rng.normal(0, WALK_STEP, len(ranked)))]


def each_epoch(
    workload: Workload, kind: str, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, Exam]]:
    """The pool in that epoch's order of popularity, its queries, and an exam on the first of them."""
    ranked = workload.pool
    for epoch in range(EPOCHS):
        if epoch == 0 or (kind == "jump" and epoch % JUMP_EVERY == 0):
            ranked = rng.permutation(ranked)
        elif kind == "walk":
            ranked = drifted(ranked, rng)
        queries, rare = workload.draw(ranked, EPOCH_QUERIES, rng)
        test = queries[:EPOCH_CHECKED]
        truth = workload.base.nearest(test, K)
        yield ranked, queries, Exam(test, truth, rare[:EPOCH_CHECKED], workload.unseen, workload.exam.unseen_truth)
