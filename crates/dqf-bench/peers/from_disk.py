"""Replay real traffic to the preset `disk`, beside LASER. Linux only. Prints a JSON line a trace.

Each may hold a share of the raw vectors' bytes in memory. Queries come one a call, before and after DQF has served the
trace. `kib` is what a query reads from the device.
"""

import json
import re
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import traces
from arguments import add_recall, open_trace, trace_parser, within
from cache import DATA
from exact import Base
from exam import Row
from indexes import searcher
from output import take_standard_output
from race import race
from rivals import Peer
from timing import Search, seconds

import dqf

JUDGED = 1_500
LEAST_TO_BUILD = 256_000_000


class Laser(Peer):
    """SymphonyQG's rows on disk, with the settings of its example. It takes only `l2`, and 128 dimensions or more."""

    name, module = "laser", "alayalite.laser"

    def __init__(self, base: Base, memory: int) -> None:
        super().__init__(base)
        self.memory, self.effort = memory, 0

    def adapt(self, rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, ((0, 0), (0, max(128 - rows.shape[1], self.base.metric == "ip"))))

    def build(self, file: Path) -> None:
        rows = self.adapt(self.base.vectors)
        if self.base.metric == "ip":
            # With one more value all rows are equally long, and `l2` then ranks as `ip` does.
            squares = np.square(rows).sum(axis=1)
            rows[:, -1] = np.sqrt(squares.max() - squares)
        main_dim = 256 if rows.shape[1] >= 256 else 128
        settings = self.library.BuildParams(main_dim=main_dim, R=64, L=200, ep_num=min(300, len(rows) // 100))
        self.library.Index.fit(
            rows, file, build_params=settings, num_threads=self.build_threads, dram_budget_gb=8, auto_load=False
        )
        # Searches need neither of these.
        (file / "laser_raw.fbin").unlink()
        (file / "laser_vamana_graph.index").unlink()

    def load(self) -> None:
        # Its cache gets four fifths of the budget.
        self.index = self.library.Index.from_prefix(self.file / "laser", dram_budget_gb=self.memory / 0.8e9)

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        if effort != self.effort:
            self.index.set_params(ef_search=effort, num_threads=1, beam_width=16)
            self.effort = effort
        return self.index.batch_search(queries, k)


def kib_read(search: Search, queries: np.ndarray) -> int:
    def so_far() -> int:
        return int(re.findall(r"^read_bytes: (\d+)", Path("/proc/self/io").read_text(), re.MULTILINE)[0])

    before = so_far()
    search(queries)
    return round((so_far() - before) / len(queries) / 1024)


def judge(trace: traces.Trace, file: Path, share: float, target: float) -> Row:
    vectors = trace.base.vectors
    memory = int(share * vectors.nbytes)
    build = partial(dqf.Index.build, vectors, metric=trace.metric, preset="disk", path=file)
    build_s = seconds(partial(build, memory=max(4 * memory, LEAST_TO_BUILD)))
    index = dqf.Index.load(file, memory=memory)
    index.auto_maintain = False
    peer = Laser(trace.base, memory)
    peer.open()
    ours, sample = searcher(index, target), traces.Sample(trace.base, trace.judged.test[:JUDGED])

    def figures() -> Row:
        result = race({"dqf": ours}, peer, sample, target, patience=60, singly=True)["dqf"]
        theirs = partial(peer.search, k=sample.k, effort=result["peer_effort"])
        return {
            **result,
            "recall": round(float(sample.score(ours(sample.test)).mean()), 4),
            "kib": kib_read(ours, sample.test),
            "peer_kib": kib_read(theirs, peer.adapt(sample.test)),
        }

    cold = figures()
    for epoch in trace.epochs:
        index.search(epoch, sample.k, target)
        index.maintain()
    sizes = {"memory": memory, "bytes": file.stat().st_size, "peer_bytes": peer.size()}
    return {
        "cold": cold,
        "warm": figures(),
        **sizes,
        "build_s": round(build_s, 1),
        "peer_build_s": peer.build_seconds(),
    }


def main() -> None:
    parser = trace_parser("from_disk", __doc__)
    add_recall(parser)
    parser.add_argument("--share", type=within(float, 0), default=0.1, help="of the raw vectors' bytes in memory (0.1)")
    options = parser.parse_intermixed_args()
    lines = take_standard_output()
    for name in options.names:
        # The system's temporary folder may be in memory.
        with tempfile.TemporaryDirectory(dir=DATA) as folder:
            try:
                row = judge(open_trace(name), Path(folder, "index.dqf"), options.share, options.recall)
            except (ImportError, ValueError) as error:
                raise SystemExit(f"error: {name}: {error}") from None
        print(json.dumps({"trace": name, **row}), file=lines)
