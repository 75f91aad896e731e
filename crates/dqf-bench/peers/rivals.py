"""The published libraries behind one interface, with their indexes cached in $DQF_DATA/peers."""

import importlib
import math
import shutil
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cache import DATA, staged
from exact import CORES, Base, scan
from timing import seconds
from workload import K

TRAINING_ROWS = 100_000
# Efforts: the width of a graph search's beam, and the number of vectors that a forest of trees checks.
BEAMS = (10, 12, 14, 17, 20, 25, 30, 40, 50, 65, 80, 100, 140, 200, 300, 500, 800)
CHECKS = tuple(32 << step for step in range(13))


class Peer(ABC):
    """Making one imports its library, and so may raise ImportError.

    FLANN takes only `l2`. The others also take `ip`, and hnswlib `cosine`.
    """

    name: str
    module: str
    index: Any
    build_threads = CORES
    # What the reproduction's report says of the index, and the efforts that it sweeps.
    package: str
    description: str
    efforts: tuple[int, ...] = BEAMS

    def __init__(self, base: Base) -> None:
        self.library = importlib.import_module(self.module)
        self.base = base
        self.file = DATA / "peers" / f"{base.key}-{self.name}"

    @abstractmethod
    def build(self, file: Path) -> None:
        """Builds the index. A library that lives on disk builds it at `file`; any other leaves that to `save`."""

    def save(self, file: Path) -> None:  # noqa: B027
        """Writes the index that `build` left in memory. As for DQF, that is no part of the build's time."""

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
        with staged(self.file) as draft:
            build_s = seconds(lambda: self.build(draft))
            self.save(draft)
            self.file.with_suffix(".seconds").write_text(f"{build_s if timed else math.nan:.2f}")
        self.index = None

    def open(self) -> None:
        self.provide()
        self.load()

    def discard(self) -> None:
        if self.file.is_dir():
            shutil.rmtree(self.file)
        self.file.unlink(missing_ok=True)

    def build_seconds(self) -> float | None:
        timing = self.file.with_suffix(".seconds")
        build_s = float(timing.read_text()) if timing.exists() else math.nan
        return None if math.isnan(build_s) else build_s

    def size(self) -> int:
        return sum(file.stat().st_size for file in (self.file.iterdir() if self.file.is_dir() else [self.file]))


class FaissScan(Peer):
    """Exact search, which stands in where no index reaches the recall. It has nothing to build."""

    name, module = "faiss-scan", "faiss"

    def build(self, file: Path) -> None:
        file.touch()

    def load(self) -> None:
        pass

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return scan(queries, self.base.vectors, k, self.base.metric, threads=1)


class Hnswlib(Peer):
    name = module = package = "hnswlib"
    description = "M 16, ef_construction 200"

    def build(self, file: Path) -> None:
        self.index = self.library.Index(self.base.metric, self.base.vectors.shape[1])
        self.index.init_index(len(self.base), M=16, ef_construction=200)
        self.index.add_items(self.base.vectors, num_threads=self.build_threads)

    def save(self, file: Path) -> None:
        self.index.save_index(str(file))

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
        self.library.omp_set_num_threads(self.build_threads)
        metric = {"l2": self.library.METRIC_L2, "ip": self.library.METRIC_INNER_PRODUCT}[self.base.metric]
        self.index = self.library.index_factory(self.base.vectors.shape[1], "HNSW32,SQ8", metric)
        self.index.train(self.base.vectors[:TRAINING_ROWS])
        self.index.add(self.base.vectors)

    def save(self, file: Path) -> None:
        self.library.write_index(self.index, str(file))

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
    name = module = package = "scann"
    description = "2 sqrt(n) leaves, 2 dimensions a block, reordering"
    efforts = (3, 6, *BEAMS)

    def build(self, file: Path) -> None:
        metric = {"l2": "squared_l2", "ip": "dot_product"}[self.base.metric]
        builder = self.library.scann_ops_pybind.builder(self.base.vectors, K, metric)
        builder = builder.set_n_training_threads(self.build_threads)
        tree = builder.tree(int(2 * len(self.base) ** 0.5), 1, training_sample_size=TRAINING_ROWS)
        self.index = tree.score_ah(2).reorder(100).build()

    def save(self, file: Path) -> None:
        file.mkdir()
        self.index.serialize(str(file), relative_path=True)

    def load(self) -> None:
        self.index = self.library.scann_ops_pybind.load_searcher(str(self.file))

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        rescored, leaves = 2 * k + effort // 2, max(1, effort // 3)
        if len(queries) == 1:
            return self.index.search(queries[0], k, rescored, leaves)[0][None]
        return self.index.search_batched(queries, k, rescored, leaves)[0]


class SymphonyQg(Peer):
    name = "symphonyqg-32"
    module = package = "rabitqlib"
    description = "degree 32"
    LEAST_DIM = 64
    KIND = "SymqgIndex"
    SETTINGS: ClassVar[dict[str, int]] = {"max_degree": 32}

    def adapt(self, rows: np.ndarray) -> np.ndarray:
        lacking = self.LEAST_DIM - rows.shape[1]
        return np.pad(rows, ((0, 0), (0, lacking))) if lacking > 0 else rows

    def build(self, file: Path) -> None:
        vectors = self.adapt(self.base.vectors)
        kind = getattr(self.library, self.KIND)
        self.index = kind(vectors.shape[1], metric=self.base.metric, seed=0, **self.SETTINGS)
        self.index.add(vectors, num_threads=self.build_threads)

    def save(self, file: Path) -> None:
        self.index.save(str(file))

    def load(self) -> None:
        self.index = getattr(self.library, self.KIND).load(str(self.file))

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return self.index.search(queries, k, effort, num_threads=1)[0]


class SymphonyQg8Bit(SymphonyQg):
    """The same with 8-bit vectors in place of floats."""

    name = "symphonyqg-32-8bit"
    description = "degree 32, 8-bit vectors"
    SETTINGS: ClassVar[dict[str, int]] = {"max_degree": 32, "nbits": 8}


class RabitqHnsw(SymphonyQg):
    """The same library's small index, which is the rival of the `compact` preset."""

    name = "rabitq-hnsw"
    description = "HNSW, 7 bits a value"
    KIND = "HnswIndex"
    SETTINGS: ClassVar[dict[str, int]] = {"nbits": 7}


class Annoy(Peer):
    name = module = package = "annoy"
    description = "50 trees"
    efforts = CHECKS

    def empty(self) -> Any:
        return self.library.AnnoyIndex(self.base.vectors.shape[1], {"l2": "euclidean", "ip": "dot"}[self.base.metric])

    def build(self, file: Path) -> None:
        self.index = self.empty()
        for row, vector in enumerate(self.base.vectors):
            self.index.add_item(row, vector.tolist())
        self.index.build(50, n_jobs=self.build_threads)

    def save(self, file: Path) -> None:
        self.index.save(str(file))

    def load(self) -> None:
        self.index = self.empty()
        self.index.load(str(self.file), prefault=True)

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        found = (self.index.get_nns_by_vector(query, k, search_k=effort) for query in queries.tolist())
        return np.array([(ids + [-1] * k)[:k] for ids in found])


class Flann(Peer):
    name = "flann"
    module = "cv2"
    package = "opencv-python-headless"
    description = "OpenCV's FLANN, 8 randomised k-d trees"
    efforts = CHECKS

    def build(self, file: Path) -> None:
        self.index = self.library.flann.Index()
        self.index.build(self.base.vectors, {"algorithm": 1, "trees": 8})

    def save(self, file: Path) -> None:
        self.index.save(str(file))

    def load(self) -> None:
        self.library.setNumThreads(1)
        self.index = self.library.flann.Index()
        self.index.load(self.base.vectors, str(self.file))

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return self.index.knnSearch(queries, k, params={"checks": effort})[0]

    def size(self) -> int:
        """With the vectors, which every other library keeps in its file."""
        return super().size() + self.base.vectors.nbytes


# Annoy and FLANN are far behind these, and run only as the paper's baselines.
PEERS: dict[str, type[Peer]] = {
    Hnswlib.name: Hnswlib,
    Faiss.name: Faiss,
    Scann.name: Scann,
    RabitqHnsw.name: RabitqHnsw,
    SymphonyQg.name: SymphonyQg,
    SymphonyQg8Bit.name: SymphonyQg8Bit,
}
