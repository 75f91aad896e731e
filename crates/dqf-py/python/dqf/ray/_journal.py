"""A shard on disk: a snapshot of its index, and one numbered file for each write since.

All replicas of a shard share the journal, and its numbering is the order of the writes. There is no leader: whoever
holds the lock may append, and the system frees the lock of a process that dies.
"""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from dqf import Index
from dqf._arrays import Floats, Ids
from dqf._native import Replacing, sync_folder


@dataclass(frozen=True)
class Write:
    """An add, or without vectors a remove. The token tells a retry from a new write."""

    token: str
    ids: Ids
    vectors: Floats | None = None
    labels: list[str] | None = None


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._snapshots, self._log = folder / "snapshots", folder / "log"
        self.lock = FileLock(folder / "lock")

    def create(self, index: Index) -> None:
        self._snapshots.mkdir(parents=True, exist_ok=True)
        self._log.mkdir(exist_ok=True)
        sync_folder(self._folder)
        index.save(self._snapshot(0))

    def newest_snapshot(self) -> int:
        """The number of the last write that a snapshot holds."""
        numbers = _numbers(self._snapshots, ".dqf")
        if not numbers:
            raise FileNotFoundError(f"{self._snapshots} holds no snapshot")
        return max(numbers)

    def load_snapshot(self) -> tuple[Index, int]:
        """Hold the lock."""
        number = self.newest_snapshot()
        later = sorted(each for each in _numbers(self._log, ".npz") if each > number)
        for expected, found in enumerate(later, number + 1):
            if found != expected:
                raise ValueError(f"the shard's log is damaged: {self._entry(expected)} is missing")
        return Index.load(self._snapshot(number)), number

    def save_snapshot(self, index: Index, number: int) -> None:
        """Save an index that holds the writes up to `number`, then drop what that makes needless."""
        # A lock of its own lets the other replicas write during the save.
        with FileLock(self._folder / "snapshot-lock"):
            index.save(self._snapshot(number))
            with self.lock:
                newest = self.newest_snapshot()
                needless = [self._snapshot(each) for each in _numbers(self._snapshots, ".dqf") if each < newest]
                needless += [self._entry(each) for each in _numbers(self._log, ".npz") if each <= newest]
                # With both locks held, a temporary file can only be one that a killed actor left.
                for path in [*needless, *self._folder.glob("*/*.tmp*")]:
                    path.unlink()

    def append(self, number: int, write: Write) -> None:
        """Hold the lock. The write is on disk when this returns."""
        header = np.frombuffer(json.dumps([write.token, write.labels]).encode(), np.uint8)
        arrays: list[Any] = [header, write.ids] if write.vectors is None else [header, write.ids, write.vectors]
        with Replacing(self._entry(number)) as file:
            np.savez(file, *arrays)

    def read(self, number: int) -> Write | None:
        """Hold the lock. None means that there is no such write."""
        path = self._entry(number)
        try:
            with path.open("rb") as file, np.load(file) as entry:
                header, ids, *vectors = entry.values()
            token, labels = json.loads(header.tobytes())
        except FileNotFoundError:
            return None
        except (zipfile.BadZipFile, EOFError, RuntimeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {error}") from error
        return Write(token, ids, vectors[0] if vectors else None, labels)

    def _snapshot(self, number: int) -> Path:
        return self._snapshots / f"{number:012}.dqf"

    def _entry(self, number: int) -> Path:
        return self._log / f"{number:012}.npz"


def _numbers(folder: Path, suffix: str) -> list[int]:
    return [int(path.stem) for path in folder.iterdir() if path.suffix == suffix and path.stem.isdigit()]
