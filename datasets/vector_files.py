"""The files that sets and traces are kept in. Each gets its name only when it is whole."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Trace(NamedTuple):
    base: np.ndarray
    stream: np.ndarray
    """The queries, in the order they came."""


def read_fvecs(file: Path) -> np.ndarray:
    words = np.fromfile(file, "<i4")
    return words.reshape(-1, words[0] + 1)[:, 1:].view("<f4")


def write_fvecs(file: Path, rows: np.ndarray) -> None:
    records = np.empty((len(rows), rows.shape[1] + 1), "<f4")
    records[:, 1:] = rows
    records.view("<i4")[:, 0] = rows.shape[1]
    file.parent.mkdir(parents=True, exist_ok=True)
    part = file.with_suffix(".part")
    try:
        records.tofile(part)
        part.replace(file)
    finally:
        part.unlink(missing_ok=True)


def write_trace(folder: Path, trace: Trace, metric: str) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".part-") as scratch:
        draft = Path(scratch) / folder.name
        write_fvecs(draft / "base.fvecs", trace.base)
        write_fvecs(draft / "stream.fvecs", trace.stream)
        (draft / "metric").write_text(metric)
        draft.rename(folder)
