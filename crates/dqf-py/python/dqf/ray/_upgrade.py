"""Converts a shard that was saved before shards used the index's own log.

Such a shard has `snapshots/N.dqf`, an index with the first N writes, and `log/M.npz` for each later write M.
"""

import json
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from filelock import FileLock

from dqf import Index


def upgrade(path: Path) -> None:
    """Make the index file at `path` from an old shard in its folder, if there is one. A crash in here loses nothing."""
    snapshots, log = path.parent / "snapshots", path.parent / "log"
    if not snapshots.exists():
        return
    # All replicas of the shard start at once. This is also the lock that the old writers took.
    with FileLock(path.parent / "lock"):
        if not path.exists():
            _replayed(snapshots, log).save(path)
        for folder in (log, snapshots):
            with suppress(FileNotFoundError):
                shutil.rmtree(folder)


def _replayed(snapshots: Path, log: Path) -> Index:
    saved = max(_numbers(snapshots, ".dqf"), default=None)
    if saved is None:
        raise FileNotFoundError(f"{snapshots} holds no snapshot")
    index = Index.load(snapshots / f"{saved:012}.dqf")
    for number in range(saved + 1, max(_numbers(log, ".npz"), default=0) + 1):
        _apply(log / f"{number:012}.npz", index)
    return index


def _apply(entry: Path, index: Index) -> None:
    try:
        with entry.open("rb") as file, np.load(file) as arrays:
            header, ids, *vectors = arrays.values()
        _, labels = json.loads(header.tobytes())
    except FileNotFoundError:
        raise ValueError(f"the shard's log is damaged: {entry} is missing") from None
    except (zipfile.BadZipFile, EOFError, RuntimeError, ValueError) as error:
        raise ValueError(f"{entry} is damaged: {error}") from error
    # A write was logged before the index could refuse it.
    with suppress(ValueError):
        if vectors:
            index.add(vectors[0], ids, labels)
        else:
            index.remove(ids)


def _numbers(folder: Path, suffix: str) -> list[int]:
    return [int(path.stem) for path in folder.iterdir() if path.suffix == suffix and path.stem.isdigit()]
