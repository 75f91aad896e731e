"""One published library as a baseline, driven by dqf-bench over standard input and output.

    serve.py LIBRARY BASE DIM INDEX THREADS

BASE holds the vectors as raw float32 rows. The index is built at INDEX unless it is already there. The first line
written describes the index, or says why the library is missing. Each line read then asks for one single-threaded
search, {"queries": FILE, "k": K, "effort": E, "answers": FILE}, and is answered with its seconds. dqf-bench scores
the answers, so every method is judged by the same code.
"""

import json
import os
import shutil
import sys
import time
from collections.abc import Callable
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]


class Library(Protocol):
    package: str
    settings: str
    efforts: list[int]

    def build(self, base: Vectors, threads: int) -> None: ...
    def save(self, file: Path) -> None: ...
    def load(self, base: Vectors, file: Path) -> None: ...
    def search(self, queries: Vectors, k: int, effort: int) -> Any: ...


BEAMS = [10, 12, 14, 17, 20, 25, 30, 40, 50, 65, 80, 100, 140, 200, 300, 500, 800]
CHECKS = [32 << step for step in range(13)]


class Hnsw:
    package, settings, efforts = "hnswlib", "M 16, ef_construction 200", BEAMS

    def __init__(self, dim: int) -> None:
        import hnswlib

        self.index = hnswlib.Index("l2", dim)

    def build(self, base: Vectors, threads: int) -> None:
        self.index.init_index(len(base), M=16, ef_construction=200)
        self.index.add_items(base, num_threads=threads)

    def save(self, file: Path) -> None:
        self.index.save_index(str(file))

    def load(self, base: Vectors, file: Path) -> None:
        self.index.load_index(str(file))

    def search(self, queries: Vectors, k: int, effort: int) -> Any:
        self.index.set_ef(effort)
        return self.index.knn_query(queries, k, num_threads=1)[0]


class Annoy:
    package, settings, efforts = "annoy", "50 trees", CHECKS

    def __init__(self, dim: int) -> None:
        import annoy

        self.index = annoy.AnnoyIndex(dim, "euclidean")

    def build(self, base: Vectors, threads: int) -> None:
        for row, vector in enumerate(base):
            self.index.add_item(row, vector.tolist())
        self.index.build(50, n_jobs=threads)

    def save(self, file: Path) -> None:
        self.index.save(str(file))

    def load(self, base: Vectors, file: Path) -> None:
        self.index.load(str(file), prefault=True)

    def search(self, queries: Vectors, k: int, effort: int) -> Any:
        found = (self.index.get_nns_by_vector(query, k, search_k=effort) for query in queries.tolist())
        return [(ids + [-1] * k)[:k] for ids in found]


class Flann:
    package, settings, efforts = "opencv-python-headless", "OpenCV's FLANN, 8 randomised k-d trees", CHECKS

    def __init__(self, dim: int) -> None:
        import cv2

        cv2.setNumThreads(1)
        self.index = cv2.flann.Index()

    def build(self, base: Vectors, threads: int) -> None:
        self.index.build(base, {"algorithm": 1, "trees": 8})

    def save(self, file: Path) -> None:
        self.index.save(str(file))

    def load(self, base: Vectors, file: Path) -> None:
        self.index.load(base, str(file))

    def search(self, queries: Vectors, k: int, effort: int) -> Any:
        return self.index.knnSearch(queries, k, params={"checks": effort})[0]


class SymphonyQg:
    package, settings, efforts = "rabitqlib", "degree 32", BEAMS
    LEAST_DIM = 64

    def __init__(self, dim: int) -> None:
        from rabitqlib import SymqgIndex

        self.padding = max(0, self.LEAST_DIM - dim)
        self.index = SymqgIndex(dim + self.padding, max_degree=32, seed=0)

    def padded(self, rows: Vectors) -> Vectors:
        return np.pad(rows, ((0, 0), (0, self.padding))) if self.padding else rows

    def build(self, base: Vectors, threads: int) -> None:
        self.index.add(self.padded(base))

    def save(self, file: Path) -> None:
        self.index.save(str(file))

    def load(self, base: Vectors, file: Path) -> None:
        self.index = type(self.index).load(str(file))

    def search(self, queries: Vectors, k: int, effort: int) -> Any:
        return self.index.search(self.padded(queries), k, effort, num_threads=1)[0]


class Scann:
    package, settings, efforts = "scann", "2 sqrt(n) leaves, 2 dimensions a block, reordering", [3, 6, *BEAMS]

    def __init__(self, dim: int) -> None:
        self.module = import_module("scann").scann_ops_pybind

    def build(self, base: Vectors, threads: int) -> None:
        builder = self.module.builder(base, 10, "squared_l2").set_n_training_threads(threads)
        builder = builder.tree(int(2 * len(base) ** 0.5), 1, training_sample_size=100_000)
        self.index = builder.score_ah(2).reorder(100).build()

    def save(self, file: Path) -> None:
        file.mkdir()
        self.index.serialize(str(file), relative_path=True)

    def load(self, base: Vectors, file: Path) -> None:
        self.index = self.module.load_searcher(str(file))

    def search(self, queries: Vectors, k: int, effort: int) -> Any:
        return self.index.search_batched(queries, k, 2 * k + effort // 2, effort // 3)[0]


LIBRARIES: dict[str, Callable[[int], Library]] = {
    "hnsw": Hnsw,
    "annoy": Annoy,
    "flann": Flann,
    "symphonyqg": SymphonyQg,
    "scann": Scann,
}


def open_index(library: Library, base: Vectors, file: Path, threads: int) -> dict[str, object]:
    """Builds or loads the index. The record of its build is written last, and marks it as finished."""
    record = file.with_suffix(".seconds")
    if record.exists() and file.exists():
        library.load(base, file)
    else:
        shutil.rmtree(file, ignore_errors=True)
        started = time.perf_counter()
        library.build(base, threads)
        seconds = time.perf_counter() - started
        library.save(file)
        record.write_text(str(seconds))
    return {
        "settings": f"{library.package} {metadata.version(library.package)}, {library.settings}",
        "efforts": library.efforts,
        "seconds": float(record.read_text()),
        "bytes": sum(part.stat().st_size for part in (file.iterdir() if file.is_dir() else [file])),
    }


def read_rows(file: str, dim: int) -> Vectors:
    return np.fromfile(file, np.float32).reshape(-1, dim)


def serve(name: str, base_file: str, dim: int, index_file: Path, threads: int) -> None:
    # Libraries log to standard output, which would garble the replies.
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    try:
        library = LIBRARIES[name](dim)
    except ImportError as error:
        print(json.dumps({"missing": str(error)}), file=replies)
        return
    base = read_rows(base_file, dim)
    print(json.dumps({"ready": open_index(library, base, index_file, threads)}), file=replies)
    for line in sys.stdin:
        request = json.loads(line)
        queries = read_rows(request["queries"], dim)
        started = time.perf_counter()
        found = library.search(queries, request["k"], request["effort"])
        seconds = time.perf_counter() - started
        np.asarray(found).astype(np.int32).tofile(request["answers"])
        print(json.dumps(seconds), file=replies)


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2], int(sys.argv[3]), Path(sys.argv[4]).resolve(), int(sys.argv[5]))
