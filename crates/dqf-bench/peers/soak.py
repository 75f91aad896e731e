"""Drifting searches and writes at once, for minutes, with the process's memory and the recall along the way.

One thread searches without pause, and popularity drifts by one step every 100,000 queries. Another replaces 100 vectors
under new ids, and rests a tenth of a second. The index maintains itself, and keeps a write-ahead log. Twenty times, a
line gives the recall on 2,000 new queries and the unseen ones, and the process's least and most resident memory since
the last line, with the benchmark's own copies of the vectors. Each time, the files must hold just the ids that were
written. Nothing is timed, so the machine may be busy.
"""

import shutil
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from exact import scan
from exam import Exam, Row
from indexes import Indexes, load, searcher
from memory import resident_memory
from scenarios import drifted
from workload import K, Workload

import dqf

CHECKS, CHECKED = 20, 2_000
SEARCH_BATCH, QUERIES_PER_DRIFT = 500, 100_000
WRITE_BATCH, WRITE_PAUSE_S = 100, 0.1


class Service:
    """An index in use, and what it should hold. Half of the pool's vectors start outside it, and go in by turns."""

    def __init__(self, file: Path, workload: Workload, target: float) -> None:
        self.file, self.workload, self.target = file, workload, target
        self.index = dqf.Index.open(file)
        self.vectors, self.ids = workload.base.vectors.copy(), np.arange(len(workload.base))
        self.ranked, self.outside = np.split(workload.ranked.copy(), [len(workload.ranked) // 2])
        self.searched = self.replaced = 0
        self.unchanging = threading.Lock()

    def search(self, rng: np.random.Generator) -> None:
        self.index.search(self.workload.draw(self.ranked, SEARCH_BATCH, rng)[0], K, self.target, threads=1)
        self.searched += SEARCH_BATCH
        if self.searched % QUERIES_PER_DRIFT == 0:
            self.ranked = drifted(self.ranked, rng)

    def write(self, rng: np.random.Generator) -> None:
        count = min(WRITE_BATCH, len(self.outside))
        rows, spare = (rng.choice(len(among), count, replace=False) for among in (self.vectors, self.outside))
        with self.unchanging:
            self.vectors[rows], self.outside[spare] = self.outside[spare], self.vectors[rows]
            if self.index.remove(self.ids[rows]) != count:
                raise RuntimeError(f"the index has lost one of the ids {self.ids[rows]}")
            self.ids[rows] = self.index.add(self.vectors[rows])
        self.replaced += count
        time.sleep(WRITE_PAUSE_S)

    def check(self, rng: np.random.Generator) -> Row:
        with self.unchanging:
            (test, rare), unseen = self.workload.draw(self.ranked, CHECKED, rng), self.workload.unseen
            found = [searcher(self.index, self.target)(queries) for queries in (test, unseen)]
            vectors, ids, stats = self.vectors.copy(), self.ids.copy(), self.index.stats()
            saved_ids = load(self.file).ids()
        if not np.array_equal(saved_ids, np.sort(ids)):
            raise RuntimeError(f"the files and the writes differ in the ids {np.setxor1d(saved_ids, ids)}")
        exam = Exam(test, ids[scan(test, vectors, K)], rare, unseen, ids[scan(unseen, vectors, K)])
        return {
            **exam.grade(lambda queries: found[queries is unseen], self.target, learned=True),
            **{name: stats[name] for name in ("vectors", "bytes", "epochs", "maintenance_failures")},
            "searched": self.searched,
            "replaced": self.replaced,
        }


def run(workload: Workload, options: Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=options.index_folder) as folder:
        file = Path(shutil.copy(Indexes(workload, options).unlearned(), folder))
        service = Service(file, workload, options.recall)
        with service.index:
            yield from watch(service, options.minutes)


def watch(service: Service, minutes: float) -> Iterator[Row]:
    stop = threading.Event()
    search_rng, write_rng, check_rng = np.random.default_rng(service.workload.seed).spawn(3)

    def repeat(step: Callable[[np.random.Generator], None], rng: np.random.Generator) -> None:
        try:
            while not stop.is_set():
                step(rng)
        finally:
            stop.set()

    started = time.monotonic()
    with ThreadPoolExecutor() as threads:
        loops = [threads.submit(repeat, service.search, search_rng), threads.submit(repeat, service.write, write_rng)]
        try:
            for minute in np.linspace(0, minutes, CHECKS + 1)[1:].tolist():
                memory: list[int] = []
                while not stop.wait(0.1) and (not memory or time.monotonic() < started + 60 * minute):
                    memory.append(resident_memory() or 0)
                if stop.is_set():
                    break
                resident = {"least_resident_bytes": min(memory), "most_resident_bytes": max(memory)}
                yield {"minute": round(minute, 2), **resident, **service.check(check_rng)}
        finally:
            stop.set()
    for loop in loops:
        loop.result()
