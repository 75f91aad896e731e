"""DQF beside one peer, at the same recall."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from exam import Row
from rivals import BEAMS, Peer
from timing import ROUNDS, Run, Search, rate, rates

EFFORTS = [1, 2, 3, 4, 6, 8, *BEAMS, 1_200, 1_800, 2_700, 4_000, 6_000, 9_000]
STRIDE = 2
# A peer that is still short of the recall, and this many times slower, has lost.
HOPELESS = 3


class Scored(Protocol):
    """Queries, and a way to tell the recall of each from the ids found."""

    @property
    def test(self) -> np.ndarray: ...

    @property
    def k(self) -> int: ...

    def score(self, found: np.ndarray) -> np.ndarray: ...


def timed_run(search: Search, queries: np.ndarray, singly: bool) -> Run:
    """All the queries in one call, or `singly`: one query a call."""
    if not singly:
        return partial(search, queries)
    calls = np.split(queries, len(queries))
    return lambda: [search(call) for call in calls]


@dataclass
class Sweep:
    """A peer's recall at the efforts tried so far."""

    peer: Peer
    exam: Scored
    patience: float
    recall: dict[int, float] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)

    @cached_property
    def queries(self) -> np.ndarray:
        return self.peer.adapt(self.exam.test)

    def search(self, effort: int) -> Search:
        k = self.exam.k
        return lambda queries: self.peer.search(queries, k, effort)

    def reaches(self, effort: int, level: float) -> bool:
        if effort not in self.recall:
            started = time.perf_counter()
            found = self.search(effort)(self.queries)
            self.seconds[effort] = time.perf_counter() - started
            self.recall[effort] = float(self.exam.score(found).mean())
        return self.recall[effort] >= level

    def bracket(self, level: float, our_qps: float) -> list[int]:
        """The efforts on either side of a recall; just one if the least suffices, or if the sweep gave up."""
        ladder = [effort for effort in EFFORTS if effort >= self.exam.k]
        longest = max(self.patience, HOPELESS * len(self.exam.test) / our_qps)
        for step in [*range(0, len(ladder) - 1, STRIDE), len(ladder) - 1]:
            if self.reaches(ladder[step], level):
                while step > 0 and self.reaches(ladder[step - 1], level):
                    step -= 1
                return ladder[max(0, step - 1) : step + 1]
            if self.seconds[ladder[step]] > longest:
                break
        return [ladder[step]]


def qps_at(level: float, recall: list[float], qps: list[float]) -> float:
    """Interpolated on a log scale, and never extrapolated."""
    return math.exp(np.interp(level, recall, np.log(qps)))


def fastest(results: list[Row]) -> Row:
    """The race against the fastest peer. One that falls short of the recall counts only when all do."""
    return min(results, key=lambda result: (not result["peer_reached"], result["ratio"]), default={})


def race(
    ours: dict[str, Search],
    peer: Peer,
    exam: Scored,
    target: float,
    patience: float = 4.0,
    rounds: int = ROUNDS,
    singly: bool = False,
) -> dict[str, Row]:
    """Each of our searches over the peer, which runs at the asked recall, or at ours where that is lower.

    The sweep may give up once a pass over the queries takes `patience` seconds. The ratio is then a lower bound.
    """
    sweep = Sweep(peer, exam, patience)
    our_runs = {name: partial(search, exam.test) for name, search in ours.items()}
    levels = {name: min(target, float(exam.score(run()).mean())) for name, run in our_runs.items()}
    brackets = {name: sweep.bracket(levels[name], rate(run)) for name, run in our_runs.items()}
    runs: dict[str | int, Run] = {}
    for name, efforts in brackets.items():
        runs[name] = timed_run(ours[name], exam.test, singly)
        runs.update((effort, timed_run(sweep.search(effort), sweep.queries, singly)) for effort in efforts)
    qps = rates(runs, rounds)

    def result(name: str) -> Row:
        efforts, level = brackets[name], levels[name]
        recall = [sweep.recall[effort] for effort in efforts]
        peer_qps = qps_at(level, recall, [qps[effort] for effort in efforts])
        return {
            "ratio": round(qps[name] / peer_qps, 2),
            "qps": round(qps[name]),
            "peer": peer.name,
            "peer_qps": round(peer_qps),
            "peer_recall": round(float(np.clip(level, recall[0], recall[-1])), 4),
            "peer_effort": min(efforts, key=lambda effort: abs(sweep.recall[effort] - level)),
            "peer_reached": recall[-1] >= level,
        }

    return {name: result(name) for name in ours}
