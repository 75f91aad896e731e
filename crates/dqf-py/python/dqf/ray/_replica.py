"""One copy of one shard: the object inside an actor."""

import os
from collections import OrderedDict
from pathlib import Path
from typing import Any

import psutil

from dqf import Index
from dqf.ray._journal import Journal, Write

_REMEMBERED_WRITES = 10_000


class Replica:
    """`read` and `stats` may run beside anything. The other methods change the replica, and run one at a time."""

    _index: Index
    _applied: int

    def __init__(self, folder: Path, checkpoint_every: int) -> None:
        self._journal = Journal(folder)
        self._checkpoint_every = checkpoint_every
        self._outcomes: OrderedDict[str, int | ValueError] = OrderedDict()
        self._journal.newest_snapshot()  # Fails on a missing folder, which taking the lock would create.
        with self._journal.lock:
            self._restore()
            self._catch_up()

    def read(self, method: str, *arguments: object) -> Any:
        return getattr(self._index, method)(*arguments)

    def stats(self) -> dict[str, Any]:
        return {**self._index.stats(), "pid": os.getpid(), "resident_bytes": psutil.Process().memory_info().rss}

    def tune(self, method: str, *arguments: object) -> None:
        """Call a method that changes what the index has learned, but not its vectors."""
        getattr(self._index, method)(*arguments)

    def write(self, write: Write) -> tuple[int, bool]:
        """Log and apply a write, unless it is a retry. Returns the vectors touched, and whether a snapshot is due."""
        with self._journal.lock:
            self._catch_up()
            if write.token not in self._outcomes:
                self._journal.append(self._applied + 1, write)
                self._apply(write)
        outcome = self._outcomes[write.token]
        if isinstance(outcome, ValueError):
            raise outcome
        return outcome, self._unsaved >= self._checkpoint_every

    def sync(self) -> None:
        """Apply what other replicas have logged."""
        with self._journal.lock:
            self._catch_up()

    def checkpoint(self) -> None:
        self.sync()
        self._journal.save_snapshot(self._index, self._applied)
        self._snapshot, self._unsaved = self._applied, 0

    def _restore(self) -> None:
        self._index, self._snapshot = self._journal.load_snapshot()
        self._applied = self._snapshot
        self._unsaved = 0

    def _catch_up(self) -> None:
        newest = self._journal.newest_snapshot()
        if newest > self._applied:
            # Another replica's snapshot has replaced writes that this one never saw.
            self._restore()
        elif newest > self._snapshot:
            self._snapshot, self._unsaved = newest, 0
        while (write := self._journal.read(self._applied + 1)) is not None:
            self._apply(write)

    def _apply(self, write: Write) -> None:
        try:
            if write.vectors is None:
                self._outcomes[write.token] = self._index.remove(write.ids)
            else:
                self._outcomes[write.token] = len(self._index.add(write.vectors, write.ids, write.labels))
        except ValueError as refusal:
            # Every replica refuses it alike, and it must not stop a replay.
            self._outcomes[write.token] = refusal
        self._applied += 1
        self._unsaved += len(write.ids)
        if len(self._outcomes) > _REMEMBERED_WRITES:
            self._outcomes.popitem(last=False)
