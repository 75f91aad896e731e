"""The published libraries behind one interface, with their indexes cached in $DQF_DATA/peers."""

import importlib
import math
import shutil
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cache import DATA, staged
from exact import CORES, Base
from workload import K

TRAINING_ROWS = 100_000


class Peer(ABC):
    """Making one imports its library, and so may raise ImportError. All take `l2` and `ip`; hnswlib also `cosine`."""

    name: str
    module: str
    index: Any

    def __init__(self, base: Base) -> None:
        self.library = importlib.import_module(self.module)
        self.base = base
        self.file = DATA / "peers" / f"{base.key}-{self.name}"

    @abstractmethod
    def build(self, file: Path) -> None:
        """Builds the index on all cores and saves it."""

    @abstractmethod
    def load(self) -> None: ...

    @abstractmethod
    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        """The ids found on one thread, for queries that went through `adapt`."""

    def adapt(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def provide(self, timed: bool = True) -> None:
        if self.file.exists():
            return
        started = time.perf_counter()
        with staged(self.file) as draft:
            self.build(draft)
            self.file.with_suffix(".seconds").write_text(f"{time.perf_counter() - started if timed else math.nan:.1f}")

    def open(self) -> None:
        self.provide()
        self.load()

    def discard(self) -> None:
        if self.file.is_dir():
            shutil.rmtree(self.file)
        self.file.unlink(missing_ok=True)

    def build_seconds(self) -> float | None:
        timing = self.file.with_suffix(".seconds")
        seconds = float(timing.read_text()) if timing.exists() else math.nan
        return None if math.isnan(seconds) else seconds

    def size(self) -> int:
        return sum(file.stat().st_size for file in (self.file.iterdir() if self.file.is_dir() else [self.file]))


class Hnswlib(Peer):
    name = module = "hnswlib"

    def build(self, file: Path) -> None:
        index = self.library.Index(self.base.metric, self.base.vectors.shape[1])
        index.init_index(len(self.base), M=16, ef_construction=200)
        index.add_items(self.base.vectors, num_threads=CORES)
        index.save_index(str(file))

    def load(self) -> None:
        self.index = self.library.Index(self.base.metric, self.base.vectors.shape[1])
        self.index.load_index(str(self.file))

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        self.index.set_ef(effort)
        return self.index.knn_query(queries, k, num_threads=1)[0].view(np.int64)


class Faiss(Peer):
    name, module = "faiss-hnsw-sq8", "faiss"
    selection: Any = None

    def build(self, file: Path) -> None:
        self.library.omp_set_num_threads(CORES)
        metric = {"l2": self.library.METRIC_L2, "ip": self.library.METRIC_INNER_PRODUCT}[self.base.metric]
        index = self.library.index_factory(self.base.vectors.shape[1], "HNSW32,SQ8", metric)
        index.train(self.base.vectors[:TRAINING_ROWS])
        index.add(self.base.vectors)
        self.library.write_index(index, str(file))

    def load(self) -> None:
        self.index = self.library.read_index(str(self.file))

    def allow(self, ids: np.ndarray) -> None:
        """Limits later searches to these ids, through a bitmap: the fastest of Faiss's selectors."""
        allowed = np.zeros(len(self.base), bool)
        allowed[ids] = True
        selector = self.library.IDSelectorBitmap(np.packbits(allowed, bitorder="little"))
        self.selection = self.library.SearchParametersHNSW(sel=selector)

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        self.library.omp_set_num_threads(1)
        (self.selection or self.index.hnsw).efSearch = effort
        return self.index.search(queries, k, params=self.selection)[1]


class FaissFlat(Faiss):
    """The same cached graph over f32 vectors, which Faiss scores faster than 8-bit codes in some dimensions."""

    def __init__(self, base: Base) -> None:
        super().__init__(base)
        self.name = "faiss-hnsw-flat"

    def load(self) -> None:
        coded = self.library.read_index(str(self.file))
        self.index = self.library.IndexHNSWFlat(coded.d, 32, coded.metric_type)
        self.index.hnsw = coded.hnsw
        self.index.storage.add(self.base.vectors)
        self.index.ntotal = coded.ntotal


class Scann(Peer):
    name = module = "scann"

    def build(self, file: Path) -> None:
        metric = {"l2": "squared_l2", "ip": "dot_product"}[self.base.metric]
        builder = self.library.scann_ops_pybind.builder(self.base.vectors, K, metric)
        tree = builder.tree(int(2 * len(self.base) ** 0.5), 1, training_sample_size=TRAINING_ROWS)
        file.mkdir()
        tree.score_ah(2).reorder(100).build().serialize(str(file), relative_path=True)

    def load(self) -> None:
        self.index = self.library.scann_ops_pybind.load_searcher(str(self.file))

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        rescored, leaves = 2 * k + effort // 2, max(1, effort // 3)
        if len(queries) == 1:
            return self.index.search(queries[0], k, rescored, leaves)[0][None]
        return self.index.search_batched(queries, k, rescored, leaves)[0]


class SymphonyQg(Peer):
    name, module = "symphonyqg-32", "rabitqlib"
    LEAST_DIM = 64
    SETTINGS: ClassVar[dict[str, int]] = {"max_degree": 32}

    def adapt(self, rows: np.ndarray) -> np.ndarray:
        lacking = self.LEAST_DIM - rows.shape[1]
        return np.pad(rows, ((0, 0), (0, lacking))) if lacking > 0 else rows

    def build(self, file: Path) -> None:
        vectors = self.adapt(self.base.vectors)
        index = self.library.SymqgIndex(vectors.shape[1], metric=self.base.metric, seed=0, **self.SETTINGS)
        index.add(vectors, num_threads=CORES)
        index.save(str(file))

    def load(self) -> None:
        self.index = self.library.SymqgIndex.load(str(self.file))

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return self.index.search(queries, k, effort, num_threads=1)[0]


class SymphonyQg8Bit(SymphonyQg):
    """The same with 8-bit vectors in place of floats."""

    name = "symphonyqg-32-8bit"
    SETTINGS: ClassVar[dict[str, int]] = {"max_degree": 32, "nbits": 8}


PEERS: dict[str, type[Peer]] = {
    Hnswlib.name: Hnswlib,
    Faiss.name: Faiss,
    Scann.name: Scann,
    SymphonyQg.name: SymphonyQg,
    SymphonyQg8Bit.name: SymphonyQg8Bit,
}
