from collections.abc import Iterable
from os import PathLike
from typing import Any, BinaryIO, final

from numpy.typing import ArrayLike

from dqf._arrays import Floats, Found, Ids, IdsLike
from dqf._progress import Progress

__all__ = [
    "Index",
    "Replacing",
    "__version__",
    "after_fork",
    "before_fork",
    "read_vectors",
    "run_command",
    "sync_folder",
]
__version__: str

@final
class Index:
    def __new__(
        cls, dim: int, metric: str = "l2", preset: str = "fast", graph: str = "nssg", seed: int = 0
    ) -> Index: ...
    @staticmethod
    def build(
        vectors: ArrayLike,
        ids: IdsLike | None = None,
        labels: Iterable[str | None] | None = None,
        metric: str = "l2",
        preset: str = "fast",
        graph: str = "nssg",
        seed: int = 0,
        threads: int = 0,
        *,
        progress: Progress = None,
    ) -> Index: ...
    def learn(
        self, history: ArrayLike, k: int = 10, recall: float = 0.95, threads: int = 0, *, progress: Progress = None
    ) -> None: ...
    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        recall: float = 0.95,
        effort: int | None = None,
        allow: IdsLike | None = None,
        exclude: IdsLike | None = None,
        threads: int = 0,
        record: bool = True,
        *,
        progress: Progress = None,
    ) -> Found: ...
    def search_radius(
        self, query: ArrayLike, radius: float, allow: IdsLike | None = None, exclude: IdsLike | None = None
    ) -> Found: ...
    def add(
        self,
        vectors: ArrayLike,
        ids: IdsLike | None = None,
        labels: Iterable[str | None] | None = None,
        threads: int = 0,
        *,
        progress: Progress = None,
    ) -> Ids: ...
    def remove(self, ids: IdsLike) -> int: ...
    def get(self, ids: IdsLike) -> Floats: ...
    def labels(self, ids: IdsLike) -> Any: ...
    def ids(self) -> Ids: ...
    def maintain(self) -> None: ...
    def forget(self) -> None: ...
    def stats(self) -> dict[str, Any]: ...
    def recall_limit(self, k: int = 10) -> float: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    @staticmethod
    def load(path: str | PathLike[str]) -> Index: ...
    def to_bytes(self) -> bytes: ...
    @classmethod
    def from_bytes(cls, data: bytes) -> Index: ...
    auto_maintain: bool
    @property
    def dim(self) -> int: ...
    @property
    def metric(self) -> str: ...
    @property
    def preset(self) -> str: ...
    def __len__(self) -> int: ...
    def __contains__(self, id: object, /) -> bool: ...

@final
class Replacing:
    def __new__(cls, path: str | PathLike[str]) -> Replacing: ...
    def __enter__(self) -> BinaryIO: ...
    def __exit__(self, kind: object, error: object, traceback: object, /) -> None: ...

def sync_folder(folder: str | PathLike[str]) -> None: ...
def read_vectors(
    path: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    columns: str | None = None,
    id_column: str | None = None,
    label_column: str | None = None,
    header: bool | None = None,
    dataset: str | None = None,
) -> tuple[Floats, Ids | None, list[str | None] | None]: ...
def run_command(arguments: list[str]) -> int: ...
def before_fork() -> None: ...
def after_fork() -> None: ...
