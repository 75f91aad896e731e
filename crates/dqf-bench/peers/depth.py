"""What DQF pays for choosing its own depth: its speed over the better of its own scan and its best fixed `effort`.

Only a user with exact answers could choose that effort. Queries come one a call, before and after `learn` on the
latest 5,000. Prints a JSON line a trace.
"""

import json
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import traces
from arguments import add_index_options, index_folder, open_trace, trace_parser
from exact import Base
from exam import Row
from indexes import load, searcher, unlearned_file
from race import race
from rivals import Peer
from timing import rate

import dqf

HISTORY = 5_000
JUDGED = 1_000
SCANNED = 30


class FixedEffort(Peer):
    """The same index, with a pool of a fixed size."""

    name, module = "fixed-effort", "dqf"

    def __init__(self, base: Base, index: dqf.Index) -> None:
        super().__init__(base)
        self.index = index

    def build(self, file: Path) -> None:
        file.touch()

    def load(self) -> None:
        pass

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return self.index.search(queries, k, effort=effort, threads=1, record=False)[0]


def judge(trace: traces.Trace, options: Namespace) -> Row:
    index = load(unlearned_file(Base(trace.base.vectors, trace.metric), options))
    ours, scan = searcher(index, options.recall), searcher(index, 1.0)
    sample = traces.Sample(trace.base, trace.judged.test[:JUDGED])

    def figures() -> Row:
        result = race({"dqf": ours}, FixedEffort(trace.base, index), sample, options.recall, singly=True)["dqf"]
        scan_qps = rate(partial(list, map(scan, sample.test[:SCANNED])))
        plain_qps = max(scan_qps, result["peer_qps"] if result["peer_reached"] else 0)
        recall = float(sample.score(ours(sample.test)).mean())
        return {"ratio": round(result["qps"] / plain_qps, 2), "recall": round(recall, 4)}

    cold = figures()
    index.learn(np.concatenate(trace.epochs)[-HISTORY:], sample.k, options.recall)
    return {"cold": cold, "warm": figures()}


def main() -> None:
    parser = trace_parser("depth", __doc__)
    add_index_options(parser)
    options = parser.parse_intermixed_args()
    for name in options.names:
        with index_folder(options):
            print(json.dumps({"trace": name, **judge(open_trace(name), options)}), flush=True)
