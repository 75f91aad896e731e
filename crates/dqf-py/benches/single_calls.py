#!/usr/bin/env python3
"""Measure one query a call from Python on a workload folder, with one thread and with two, and print JSON.

With --symphonyqg it also times that index, from the rabitqlib package, called the same way at the same recall.
"""

import argparse
import json
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from workload_folder import K, read, recalls

import dqf

ROUNDS = 41
REPEATS = 5
EFFORTS = [10, 12, 14, 17, 20, 24, 28, 34, 40, 48, 58, 70, 85, 100, 120, 150, 200, 300, 500]
RATIOS = {
    "two_over_one": ("two_threads_qps", "one_thread_qps"),
    "over_symphonyqg": ("one_thread_qps", "symphonyqg_qps"),
}


def rate(loop: Callable[[], int], threads: int = 1) -> float:
    """Queries a second, when each thread runs a loop that returns how many it made."""
    with ThreadPoolExecutor(threads) as pool:
        started = time.perf_counter()
        made = sum(each.result() for each in [pool.submit(loop) for _ in range(threads)])
        return made / (time.perf_counter() - started)


def dqf_loop(index: dqf.Index, queries: list[np.ndarray], target: float) -> int:
    for query in queries:
        index.search(query, K, target, record=False)
    return len(queries)


def symphonyqg_loop(
    file: Path, base: np.ndarray, test: np.ndarray, truth: np.ndarray, target: float
) -> Callable[[], int]:
    """The peer runs at the last effort that falls short of the target, which errs in its favour."""
    from rabitqlib import SymqgIndex

    base, test = (np.pad(rows, ((0, 0), (0, max(0, 64 - rows.shape[1])))) for rows in (base, test))
    if file.exists():
        peer = SymqgIndex.load(str(file))
    else:
        peer = SymqgIndex(base.shape[1], max_degree=32, seed=0)
        peer.add(base)
        peer.save(str(file))
    effort = EFFORTS[0]
    for higher in EFFORTS:
        if recalls(peer.search(test, K, higher, num_threads=1)[0], truth).mean() >= target:
            break
        effort = higher
    queries = list(test[:, None])

    def loop() -> int:
        for query in queries:
            peer.search(query, K, effort, num_threads=1)
        return len(queries)

    return loop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path)
    parser.add_argument("--recall", type=float, default=0.95)
    parser.add_argument("--index", type=Path, help="an index that has learned this workload, to save building one")
    parser.add_argument(
        "--symphonyqg", type=Path, metavar="FILE", help="the peer's index, built there if it is missing"
    )
    arguments = parser.parse_args()
    folder, target = arguments.workload, arguments.recall
    test, truth = read(folder / "test.fvecs"), read(folder / "truth.ivecs")
    if arguments.index:
        index = dqf.Index.load(arguments.index)
    else:
        index = dqf.Index.build(read(folder / "base.fvecs"))
        index.learn(read(folder / "history.fvecs"), K, target)
    batch = partial(index.search, test, K, target, threads=1, record=False)
    recall = recalls(batch()[0], truth).mean()
    loop = partial(dqf_loop, index, list(test) * REPEATS, target)
    runs = {
        "batch_qps": partial(rate, lambda: len(batch()[0])),
        "one_thread_qps": partial(rate, loop),
        "two_threads_qps": partial(rate, loop, 2),
    }
    if arguments.symphonyqg:
        peer_loop = symphonyqg_loop(arguments.symphonyqg, read(folder / "base.fvecs"), test, truth, min(target, recall))
        runs["symphonyqg_qps"] = partial(rate, peer_loop)
    rounds = [{name: run() for name, run in runs.items()} for _ in range(ROUNDS)]
    rates = {name: round(statistics.median(each[name] for each in rounds)) for name in runs}
    # A machine's speed wanders from second to second, so each ratio is taken within a round.
    ratios = {
        name: round(statistics.median(each[over] / each[under] for each in rounds), 2)
        for name, (over, under) in RATIOS.items()
        if under in runs
    }
    print(json.dumps({"workload": folder.name, "recall": round(recall, 4), **rates, **ratios}))


if __name__ == "__main__":
    main()
