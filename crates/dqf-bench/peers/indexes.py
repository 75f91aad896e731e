"""DQF's indexes, each built or taught once and then copied by loading its file."""

import hashlib
import json
import tempfile
from argparse import Namespace
from functools import cache
from pathlib import Path

import child
import numpy as np
from cache import staged
from exact import Base, digest
from exam import Row
from timing import Search, seconds
from workload import K, Workload

import dqf


@cache
def package_digest() -> str:
    """Part of every file's name, so that one build of the package is never judged on another's index."""
    return hashlib.sha256(Path(dqf._native.__file__).read_bytes()).hexdigest()[:12]


def searcher(index: dqf.Index, target: float, k: int = K, threads: int = 1, record: bool = False) -> Search:
    return lambda queries: index.search(queries, k, target, threads=threads, record=record)[0]


def load(file: Path) -> dqf.Index:
    index = dqf.Index.load(file)
    index.auto_maintain = False
    return index


def facts(file: Path) -> Row:
    """The size of an index file, and what it cost to make."""
    return {**json.loads(file.with_suffix(".json").read_text()), "bytes": file.stat().st_size}


class Indexes:
    def __init__(self, workload: Workload, options: Namespace, base: Base | None = None) -> None:
        self.workload, self.options, self.base = workload, options, base or workload.base
        self.stem = f"{package_digest()}-{self.base.key}-{options.preset}"

    def unlearned(self) -> Path:
        file = self.options.index_folder / f"{self.stem}.dqf"
        if not file.exists():
            with staged(file) as draft, tempfile.TemporaryDirectory() as scratch, child.start() as process:
                vectors = Path(scratch) / "vectors.npy"
                np.save(vectors, self.base.vectors)
                cost = process.submit(child.build, vectors, self.base.metric, self.options.preset, draft).result()
                file.with_suffix(".json").write_text(json.dumps(cost))
        return file

    def learned(self) -> Path:
        history, target = self.workload.history, self.options.recall
        file = self.options.index_folder / f"{self.stem}-{digest(history)}-r{target}.dqf"
        if not file.exists():
            index = load(self.unlearned())
            learn_s = seconds(lambda: index.learn(history, K, target))
            with staged(file) as draft:
                index.save(draft)
                file.with_suffix(".json").write_text(json.dumps({"learn_s": round(learn_s, 1)}))
        return file

    def both(self) -> dict[str, dqf.Index]:
        return {"unlearned": load(self.unlearned()), "learned": load(self.learned())}
