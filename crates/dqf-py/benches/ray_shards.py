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
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import loopback
import numpy as np
import ray
from workload_folder import K, read, recalls

import dqf
from dqf.ray import ShardedIndex

ROUNDS = 5
BILLION = 10**9


def seconds(work: Callable[[], object], rounds: int = 1) -> float:
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def measure_recall(index: ShardedIndex, folder: Path, target: float) -> dict[str, Any]:
    test, unseen = (
        recalls(index.search(read(folder / queries), K, target, record=False)[0], read(folder / truth))
        for queries, truth in (("test.fvecs", "truth.ivecs"), ("unseen.fvecs", "unseen_truth.ivecs"))
    )
    mean, rare = test.mean(), test[read(folder / "rare.ivecs")[:, 0] == 1].mean()
    kept = bool(mean >= target - 0.005 and min(rare, unseen.mean()) >= target - 0.05)
    return {"mean": round(mean, 4), "rare": round(rare, 4), "unseen": round(unseen.mean(), 4), "kept": kept}


def measure_shard(stats: dict[str, Any], directory: Path, test: np.ndarray, target: float) -> dict[str, Any]:
    """The speed is that of the shard's snapshot on one thread of this process, without Ray's share."""
    snapshot = max((directory / f"shard-{stats['shard']}" / "snapshots").glob("*.dqf"))
    local = dqf.Index.load(snapshot)
    search = partial(local.search, test, K, target, threads=1, record=False)
    return {
        "vectors": len(local),
        "file_bytes": snapshot.stat().st_size,
        "resident_bytes": stats["resident_bytes"],
        "one_thread_qps": round(len(test) / seconds(search, ROUNDS)),
    }


def measure_speed(index: ShardedIndex, test: np.ndarray, target: float) -> dict[str, Any]:
    search = partial(index.search, k=K, recall=target, record=False)
    singles = [seconds(partial(search, query)) for query in test[:500]]
    return {
        "batch_qps": round(len(test) / seconds(partial(search, test), ROUNDS)),
        "one_query_median_ms": round(1e3 * statistics.median(singles), 2),
    }


def kill_amid_traffic(index: ShardedIndex, test: np.ndarray, rounds: int) -> dict[str, Any]:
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


def for_a_billion(shards: list[dict[str, Any]], node_gib: int) -> dict[str, Any]:
    """An extrapolation of memory alone. A node is filled to half, which leaves room for a build or a snapshot."""
    per_vector = sum(each["file_bytes"] for each in shards) / sum(each["vectors"] for each in shards)
    return {
        "bytes_per_vector": round(per_vector),
        "total_gib": round(per_vector * BILLION / 2**30),
        "node_gib": node_gib,
        "nodes": math.ceil(2 * per_vector * BILLION / (node_gib * 2**30)),
    }


def run(arguments: argparse.Namespace, directory: Path) -> dict[str, Any]:
    folder, target = arguments.workload, arguments.recall
    test, history = read(folder / "test.fvecs"), read(folder / "history.fvecs")
    cores = {"num_cpus": max(1, (os.cpu_count() or 1) // arguments.shards)}
    ray.init(num_cpus=cores["num_cpus"] * arguments.shards, include_dashboard=False, log_to_driver=False)
    started = time.perf_counter()
    with ShardedIndex.from_files(
        folder / "base.fvecs", directory, shards=arguments.shards, actor_options=cores
    ) as index:
        report: dict[str, Any] = {"workload": folder.name, "build_s": round(time.perf_counter() - started, 1)}
        report["learn_s"] = round(seconds(partial(index.learn, history, K, target)), 1)
        report["recall"] = measure_recall(index, folder, target)
        report["speed"] = measure_speed(index, test, target)
        report["shards"] = [measure_shard(stats, directory, test, target) for stats in index.stats()]
        report["billion"] = for_a_billion(report["shards"], arguments.node_gib)
        report["kill"] = kill_amid_traffic(index, test, arguments.write_rounds)
    return report


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path)
    parser.add_argument("--recall", type=float, default=0.95)
    parser.add_argument("--shards", type=int, default=2)
    parser.add_argument("--write-rounds", type=int, default=200)
    parser.add_argument("--node-gib", type=int, default=256)
    arguments = parser.parse_args()
    if not loopback.is_sealed():
        return subprocess.run(loopback.sealed([sys.executable, *sys.argv])).returncode
    # Ray announces the killed actor on standard output, which is kept for the report.
    with tempfile.TemporaryDirectory() as directory, redirect_stdout(sys.stderr):
        report = run(arguments, Path(directory))
        ray.shutdown()
    print(json.dumps(report, indent=2))
    kill = report["kill"]
    return int(not (report["recall"]["kept"] and kill["restarted"]) or kill["lost_writes"] + kill["short_answers"] > 0)


if __name__ == "__main__":
    sys.exit(main())
