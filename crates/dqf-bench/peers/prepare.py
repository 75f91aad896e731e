"""Fills the cache with the exact answers and peer indexes that benchmarks need. Nothing is timed."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import scenarios
from exact import Base
from exam import Row
from rivals import PEERS, Faiss, Hnswlib, Peer
from workload import Workload


def run(workload: Workload, options: Namespace) -> Iterator[Row]:
    yield {"ready": "workload", "test_queries": len(workload.exam.test)}
    for benchmark in options.needed_by:
        match benchmark:
            case "versus":
                yield from (provide(PEERS[name], workload.base) for name in options.peer or PEERS)
            case "live":
                yield from ({"ready": "answers", "k": exam.k} for exam in scenarios.each_k(workload))
                yield provide(Hnswlib, workload.base)
            case "updates":
                yield provide(Hnswlib, workload.base)
            case "metrics":
                yield from (provide(Hnswlib, base) for base, _ in scenarios.each_metric(workload))
            case "filters":
                yield from ({"ready": "answers", "allowed": len(ids)} for ids, _ in scenarios.each_filter(workload))
                yield provide(Faiss, workload.base)
            case "drift":
                epochs = scenarios.each_epoch(workload, options.kind, np.random.default_rng(workload.seed))
                yield {"ready": "answers", "kind": options.kind, "epochs": sum(1 for _ in epochs)}


def provide(kind: type[Peer], base: Base) -> Row:
    try:
        peer = kind(base)
    except ImportError as error:
        return {"missing": kind.name, "reason": str(error)}
    peer.provide(timed=False)
    return {"ready": kind.name, "metric": base.metric, "bytes": peer.size()}
