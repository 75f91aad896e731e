#!/usr/bin/env python3
"""Measure a sharded index on a workload folder, and print JSON.

It gives the three recalls, each shard's memory and speed, what those come to for a billion vectors, and the count of
acknowledged writes lost when an actor is killed amid searches and writes. The exit status is 1 if a promise is broken.
Ray runs in a network namespace that has only loopback.
"""

import argparse
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import ray
from arguments import workload_folder
from exam import Exam, Row
from indexes import load, searcher
from timing import Search, latencies, rates, seconds
from workload import K, read_exam, read_vecs

from dqf.ray import ShardedIndex

# It lies beside the package, whose tests start Ray through it too.
sys.path.append(str(Path(__file__).resolve().parents[2] / "dqf-py/benches"))

import loopback

ROUNDS = 5
SINGLE_CALLS = 500
BILLION = 10**9


def median_qps(search: Search, queries: np.ndarray) -> int:
    return round(rates({"dqf": partial(search, queries)}, ROUNDS)["dqf"])


def measure_recall(search: Search, exam: Exam, target: float) -> Row:
    grade = exam.grade(search, target, learned=True)
    return {
        "mean": grade["recall"],
        "rare": grade.get("rare_recall"),
        "unseen": grade["unseen_recall"],
        "kept": grade["kept"],
    }


def measure_shard(stats: Row, directory: Path, test: np.ndarray, target: float) -> Row:
    """The speed is that of the shard's file on one thread of this process, without Ray's share."""
    file = directory / f"shard-{stats['shard']}" / "index.dqf"
    local = load(file)
    return {
        "vectors": len(local),
        "file_bytes": file.stat().st_size,
        "resident_bytes": stats["resident_bytes"],
        "one_thread_qps": median_qps(searcher(local, target), test),
    }


def measure_speed(search: Search, test: np.ndarray) -> Row:
    median_us = statistics.median(latencies(search, test[:SINGLE_CALLS]))
    return {"batch_qps": median_qps(search, test), "one_query_median_ms": round(median_us / 1000, 2)}


def kill_amid_traffic(index: ShardedIndex, test: np.ndarray, rounds: int) -> Row:
    """Each round adds eight vectors, replaces one and removes one. Halfway, another thread kills an actor."""
    rng, first_id = np.random.default_rng(0), len(index)
    present: dict[int, np.ndarray] = {}
    removed: list[int] = []
    halfway, stop = threading.Event(), threading.Event()
    victim = index.stats()[0]["pid"]

    def kill() -> None:
        halfway.wait()
        os.kill(victim, signal.SIGKILL)

    def search() -> list[tuple[float, bool]]:
        outcomes = []
        while not stop.is_set():
            started = time.perf_counter()
            is_short = bool((index.search(test[:32], K)[0] < 0).any())
            outcomes.append((time.perf_counter() - started, is_short))
        return outcomes

    with ThreadPoolExecutor(2) as pool:
        killer, searcher = pool.submit(kill), pool.submit(search)
        try:
            for number in range(rounds):
                if number == rounds // 2:
                    halfway.set()
                ids = [*range(first_id + 8 * number, first_id + 8 * number + 8), *list(present)[-1:]]
                vectors = test[rng.integers(len(test), size=len(ids))]
                vectors += rng.standard_normal(vectors.shape, np.float32) * vectors.std()
                index.add(vectors, ids)
                present.update(zip(ids, vectors, strict=True))
                index.remove(oldest := next(iter(present)))
                del present[oldest]
                removed.append(oldest)
        finally:
            halfway.set()
            stop.set()
    killer.result()
    waits, short = zip(*searcher.result(), strict=True)
    lost = sum(id not in index or not np.array_equal(index.get(id), vector) for id, vector in present.items())
    return {
        "acknowledged_calls": 2 * rounds,
        "ids_checked": len(present) + len(removed),
        "lost_writes": lost + sum(id in index for id in removed),
        "restarted": index.stats()[0]["pid"] != victim,
        "searches": len(waits),
        "short_answers": sum(short),
        "longest_search_s": round(max(waits), 2),
    }


def for_a_billion(shards: list[Row], node_gib: int) -> Row:
    """An extrapolation of memory alone. A node is filled to half, which leaves room for a build or a save."""
    per_vector = sum(each["file_bytes"] for each in shards) / sum(each["vectors"] for each in shards)
    return {
        "bytes_per_vector": round(per_vector),
        "total_gib": round(per_vector * BILLION / 2**30),
        "node_gib": node_gib,
        "nodes": math.ceil(2 * per_vector * BILLION / (node_gib * 2**30)),
    }


def run(arguments: argparse.Namespace, directory: Path) -> Row:
    folder, target = arguments.workload, arguments.recall
    exam = read_exam(folder)
    history = read_vecs(folder / "history.fvecs")
    cores = {"num_cpus": max(1, (os.cpu_count() or 1) // arguments.shards)}
    ray.init(num_cpus=cores["num_cpus"] * arguments.shards, include_dashboard=False, log_to_driver=False)
    started = time.perf_counter()
    with ShardedIndex.from_files(
        folder / "base.fvecs", directory, shards=arguments.shards, actor_options=cores
    ) as index:
        report: Row = {"workload": folder.name, "build_s": round(time.perf_counter() - started, 1)}
        report["learn_s"] = round(seconds(partial(index.learn, history, K, target)), 1)

        def search(queries: np.ndarray) -> np.ndarray:
            return index.search(queries, K, target, record=False)[0]

        report["recall"] = measure_recall(search, exam, target)
        report["speed"] = measure_speed(search, exam.test)
        report["shards"] = [measure_shard(stats, directory, exam.test, target) for stats in index.stats()]
        report["billion"] = for_a_billion(report["shards"], arguments.node_gib)
        report["kill"] = kill_amid_traffic(index, exam.test, arguments.write_rounds)
    return report


def main() -> int:
    parser = argparse.ArgumentParser(prog="cargo xtask bench shards", description=__doc__)
    parser.add_argument("workload", type=workload_folder)
    parser.add_argument("--recall", type=float, default=0.95)
    parser.add_argument("--shards", type=int, default=2)
    parser.add_argument("--write-rounds", type=int, default=200)
    parser.add_argument("--node-gib", type=int, default=256)
    arguments = parser.parse_args()
    if not loopback.is_sealed():
        return subprocess.run(loopback.sealed([sys.executable, __file__, *sys.argv[1:]])).returncode
    # Ray announces the killed actor on standard output, which is kept for the report.
    with tempfile.TemporaryDirectory() as directory, redirect_stdout(sys.stderr):
        report = run(arguments, Path(directory))
        ray.shutdown()
    print(json.dumps(report, indent=2))
    kill = report["kill"]
    return int(not (report["recall"]["kept"] and kill["restarted"]) or kill["lost_writes"] + kill["short_answers"] > 0)


if __name__ == "__main__":
    sys.exit(main())
