"""What a filter is raced against, beside Faiss HNSW with a bitmap."""

from pathlib import Path

import numpy as np
from exact import Base, digest
from rivals import Peer
from timing import Search
from workload import K

# Faiss's own default. Exact answers set it to 0, which would slow a single query down.
QUERIES_FOR_MATRIX_PRODUCTS = 20


def scan_of_copy(vectors: np.ndarray) -> Search:
    """Faiss's exact search of a contiguous copy of the vectors that pass."""
    import faiss

    faiss.omp_set_num_threads(1)
    faiss.cvar.distance_compute_blas_threshold = QUERIES_FOR_MATRIX_PRODUCTS
    index = faiss.IndexFlatL2(vectors.shape[1])
    index.add(vectors)
    return lambda queries: index.search(queries, K)[1]


class Zvec(Peer):
    """An embedded database, with HNSW as hnswlib has it here, and an inverted index on every attribute."""

    name = module = "zvec"
    BATCH = 1_000
    LARGEST_EFFORT = 2_048
    sql = ""

    def __init__(self, base: Base, attributes: dict[str, np.ndarray]) -> None:
        super().__init__(base)
        self.attributes = attributes
        self.file = self.file.with_name("-".join([self.file.name, *map(digest, attributes.values())]))

    def build(self, file: Path) -> None:
        zvec = self.library
        kinds = {"U": zvec.DataType.STRING, "i": zvec.DataType.INT64}
        inverted = zvec.InvertIndexParam(enable_range_optimization=True)
        fields = [
            zvec.FieldSchema(name, kinds[values.dtype.kind], index_param=inverted)
            for name, values in self.attributes.items()
        ]
        hnsw = zvec.HnswIndexParam(metric_type=zvec.MetricType.L2, m=16, ef_construction=200)
        vectors = zvec.VectorSchema("vector", zvec.DataType.VECTOR_FP32, self.base.vectors.shape[1], index_param=hnsw)
        collection = zvec.create_and_open(str(file), zvec.CollectionSchema("bench", fields=fields, vectors=vectors))

        def document(row: int) -> object:
            values = {name: column[row].item() for name, column in self.attributes.items()}
            return zvec.Doc(id=str(row), vectors={"vector": self.base.vectors[row].tolist()}, fields=values)

        for start in range(0, len(self.base), self.BATCH):
            collection.insert([document(row) for row in range(start, min(start + self.BATCH, len(self.base)))])
        collection.optimize()
        collection.close()

    def load(self) -> None:
        self.index = self.library.open(str(self.file), self.library.CollectionOption(read_only=True))
        # Its quickest call returns its own numbers, which are the row numbers if nothing was reordered.
        if self.index.resolve_internal_ids(np.arange(len(self.base))) != [str(row) for row in range(len(self.base))]:
            raise ValueError("zvec has numbered the rows in another order")

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        depth = self.library.HnswQueryParam(ef=min(effort, self.LARGEST_EFFORT))
        asked = (self.library.Query("vector", vector=query, param=depth) for query in queries)
        return np.array([self.index.query_internal_ids(query, topk=k, filter=self.sql) for query in asked])
