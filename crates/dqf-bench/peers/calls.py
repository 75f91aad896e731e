#!/usr/bin/env python3
"""Measure one query a call from Python on a workload folder, with one thread and with two, and print JSON.

With --symphonyqg it also times that index, from the rabitqlib package, called the same way at the same recall.
"""

import argparse
import json
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from arguments import workload_folder
from exact import Base
from exam import Exam, Row
from indexes import load, searcher
from race import Sweep
from rivals import SymphonyQg
from timing import Run, Search, in_turns
from workload import K, read_exam, read_vecs

import dqf

ROUNDS = 41
# Passes over the queries in a round, so that starting the threads weighs little.
REPEATS = 5
RATIOS = {
    "two_over_one": ("two_threads_qps", "one_thread_qps"),
    "over_symphonyqg": ("one_thread_qps", "symphonyqg_qps"),
}


def one_by_one(search: Search, queries: list[np.ndarray], threads: int = 1) -> Run:
    """Each thread makes a call for every query."""

    def loop() -> None:
        for query in queries:
            search(query)

    def run() -> range:
        with ThreadPoolExecutor(threads) as pool:
            for done in [pool.submit(loop) for _ in range(threads)]:
                done.result()
        return range(threads * len(queries))

    return run


def symphonyqg_run(file: Path, base: Base, exam: Exam, recall: float) -> Run:
    """The peer runs at the last effort that falls short of the recall, which errs in its favour."""
    peer = SymphonyQg(base)
    peer.file = file
    peer.open()
    sweep = Sweep(peer, exam, patience=math.inf)
    effort = sweep.bracket(recall, our_qps=math.inf)[0]
    return one_by_one(partial(peer.search, k=K, effort=effort), list(sweep.queries[:, None]))


def measure(options: argparse.Namespace) -> Row:
    folder, target = options.workload, options.recall
    exam = read_exam(folder)
    if options.index:
        index = load(options.index)
    else:
        index = dqf.Index.build(read_vecs(folder / "base.fvecs"))
        index.learn(read_vecs(folder / "history.fvecs"), K, target)
    ours = searcher(index, target)
    recall = float(exam.score(ours(exam.test)).mean())
    queries = list(exam.test) * REPEATS
    runs: dict[str, Run] = {
        "batch_qps": partial(ours, exam.test),
        "one_thread_qps": one_by_one(ours, queries),
        "two_threads_qps": one_by_one(ours, queries, threads=2),
    }
    if options.symphonyqg:
        base = Base(read_vecs(folder / "base.fvecs"))
        runs["symphonyqg_qps"] = symphonyqg_run(options.symphonyqg, base, exam, min(target, recall))
    qps = in_turns(runs, ROUNDS)
    medians = {name: round(float(np.median(each))) for name, each in qps.items()}
    # A machine's speed wanders from second to second, so each ratio is taken within a round.
    ratios = {
        name: round(float(np.median(qps[over] / qps[under])), 2)
        for name, (over, under) in RATIOS.items()
        if under in qps
    }
    return {"workload": folder.name, "recall": round(recall, 4), **medians, **ratios}


def main() -> int:
    parser = argparse.ArgumentParser(prog="cargo xtask bench calls", description=__doc__)
    add = parser.add_argument
    add("workload", type=workload_folder)
    add("--recall", type=float, default=0.95)
    add("--index", type=Path, help="an index that has learned this workload, to save building one")
    add("--symphonyqg", type=Path, metavar="FILE", help="the peer's index, built there if it is missing")
    print(json.dumps(measure(parser.parse_args())))
    return 0


if __name__ == "__main__":
    main()
