"""Timing in turns, so that a change in the machine's load falls on every rival alike."""

import time
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import TypeVar

import numpy as np

ROUNDS = 3

Name = TypeVar("Name")
Search = Callable[[np.ndarray], np.ndarray]
# Answers a fixed batch of queries, with a row of ids for each.
Run = Callable[[], Sized]


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def rate(run: Run) -> float:
    started = time.perf_counter()
    answered = len(run())
    return answered / (time.perf_counter() - started)


def in_turns(runs: Mapping[Name, Run], rounds: int) -> dict[Name, np.ndarray]:
    """Each run's queries a second in every round."""
    measured = np.array([[rate(run) for run in runs.values()] for _ in range(rounds)])
    return dict(zip(runs, measured.T, strict=True))


def rates(runs: Mapping[Name, Run], rounds: int = ROUNDS) -> dict[Name, float]:
    """Each run's median queries a second."""
    return {name: float(np.median(each)) for name, each in in_turns(runs, rounds).items()}


def speed_over(search: Search, other: Search, queries: np.ndarray, rounds: int = 5) -> float:
    ours, theirs = rates({0: lambda: search(queries), 1: lambda: other(queries)}, rounds).values()
    return round(ours / theirs, 2)


def latencies(search: Search, queries: Iterable[np.ndarray]) -> list[float]:
    """The microseconds that each call takes."""
    taken = []
    for query in queries:
        started = time.perf_counter_ns()
        search(query)
        taken.append((time.perf_counter_ns() - started) / 1000)
    return taken


def percentiles(microseconds: list[float]) -> dict[str, float]:
    return {f"p{rank}_us": round(float(np.percentile(microseconds, rank)), 1) for rank in (50, 99)}
