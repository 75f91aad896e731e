"""The speed of adding, and what ten rounds of replacing a tenth of the vectors leave of recall, speed and size."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from exact import CORES
from exam import Row
from indexes import Indexes, load, searcher
from rivals import Hnswlib
from timing import seconds, speed_over
from workload import K, Workload

import dqf

ROUNDS = 10
TIMED = 5_000


def run(workload: Workload, options: Namespace) -> Iterator[Row]:
    indexes, target, exam = Indexes(workload, options), options.recall, workload.exam
    # The vectors outside the base that are least often asked for.
    spare = np.concatenate([workload.unseen, workload.ranked])[-(len(workload.base) // ROUNDS) :]
    yield {"part": "adding", **adding(load(indexes.unlearned()), workload, spare)}

    index, fresh = load(indexes.learned()), load(indexes.learned())
    row_of_id = churn(index, workload, spare, target)
    ours = searcher(index, target)

    def found_rows(queries: np.ndarray) -> np.ndarray:
        return row_of_id[ours(queries)]

    yield {
        "part": "replacing",
        "index": "learned",
        **exam.grade(found_rows, target, learned=True),
        "speed_over_fresh": speed_over(ours, searcher(fresh, target), exam.test),
        "file_over_fresh": round(file_size(index) / indexes.learned().stat().st_size, 3),
        "memory_over_fresh": round(index.stats()["bytes"] / fresh.stats()["bytes"], 3),
    }
    index.forget()
    yield {
        "part": "replacing",
        "index": "unlearned",
        **exam.grade(found_rows, target, learned=False),
        "speed_over_fresh": speed_over(ours, searcher(load(indexes.unlearned()), target), exam.test[:TIMED]),
    }


def adding(index: dqf.Index, workload: Workload, batch: np.ndarray) -> Row:
    """Both on all cores, since `maintain` takes no count of threads."""
    peer, ids = Hnswlib(workload.base), len(workload.base) + np.arange(len(batch))
    peer.open()
    peer.index.resize_index(len(workload.base) + len(batch))
    add_s, maintain_s = seconds(lambda: index.add(batch, ids)), seconds(index.maintain)
    peer_s = seconds(lambda: peer.index.add_items(batch, ids, num_threads=CORES))
    return {
        "ratio": round(peer_s / (add_s + maintain_s), 2),
        "vectors": len(batch),
        "threads": CORES,
        "add_s": round(add_s, 2),
        "maintain_s": round(maintain_s, 2),
        "peer": peer.name,
        "peer_s": round(peer_s, 2),
    }


def churn(index: dqf.Index, workload: Workload, spare: np.ndarray, target: float) -> np.ndarray:
    """Replaces a tenth in each round, and returns each id's row in the base, or -1 if the id was removed.

    What one round removes, the next adds under new ids. The spare vectors come in first and go out last, so the index
    ends with the base's vectors, and a fresh build and the exact answers need not be made again.
    """
    base, share = workload.base.vectors, len(spare)
    tenths = np.arange((ROUNDS - 1) * share).reshape(ROUNDS - 1, share)
    spare_ids = 2 * len(base) + np.arange(share)
    leaving = [*tenths, spare_ids]
    arriving = [(spare, spare_ids), *((base[rows], len(base) + rows) for rows in tenths)]
    for removed, (vectors, ids), queries in zip(leaving, arriving, np.split(workload.history, ROUNDS), strict=True):
        index.remove(removed)
        index.add(vectors, ids)
        index.search(queries, K, target)
        index.maintain()
    # One longer than the ids go, so that the id -1 of an unused slot has no row either.
    row_of_id = np.full(2 * len(base) + share + 1, -1)
    row_of_id[tenths.size : len(base)] = np.arange(tenths.size, len(base))
    row_of_id[len(base) + tenths] = tenths
    return row_of_id


def file_size(index: dqf.Index) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "index.dqf"
        index.save(file)
        return file.stat().st_size
