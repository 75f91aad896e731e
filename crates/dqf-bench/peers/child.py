"""Work that needs a process of its own: a build's peak memory, and a choice of kernels."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
from exam import Row
from memory import peak_memory
from timing import rate, seconds

import dqf


def start(kernel: str | None = None) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("spawn")
    if kernel is None:
        return ProcessPoolExecutor(1, context)
    return ProcessPoolExecutor(1, context, os.putenv, ("DQF_KERNEL", kernel))


def build(vectors_file: Path, metric: str, preset: str, index_file: Path) -> Row:
    vectors, built = np.load(vectors_file), []
    # An index on disk writes its file as it is built.
    path = index_file if preset == "disk" else None
    before = peak_memory()
    build_s = seconds(lambda: built.append(dqf.Index.build(vectors, metric=metric, preset=preset, path=path)))
    peak = peak_memory()
    if path is None:
        built[0].save(index_file)
    return {"build_s": round(build_s, 1), "bytes_before": before, "peak_bytes": peak}


@cache
def loaded(file: Path) -> dqf.Index:
    index = dqf.Index.load(file)
    index.auto_maintain = False
    return index


def kernel(file: Path) -> str:
    return loaded(file).stats()["kernel"]


def search_rate(file: Path, queries: np.ndarray, k: int, target: float) -> float:
    index = loaded(file)
    return rate(lambda: index.search(queries, k, target, threads=1, record=False)[0])
