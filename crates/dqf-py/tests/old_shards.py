"""Writes shards as version 1 of the sharded index did. Such directories must go on opening."""

import json

import numpy as np


def start_old_shard(folder, index):
    (folder / "snapshots").mkdir(parents=True)
    (folder / "log").mkdir()
    index.save(folder / "snapshots" / "000000000000.dqf")


def log_write(folder, number, ids, vectors=None, labels=None):
    """An add, or without vectors a remove."""
    header = np.frombuffer(json.dumps([f"token {number}", labels]).encode(), np.uint8)
    rows = [] if vectors is None else [np.asarray(vectors, np.float32)]
    np.savez(folder / "log" / f"{number:012}.npz", header, np.array(ids, np.int64), *rows)
