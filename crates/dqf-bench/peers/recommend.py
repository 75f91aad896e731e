"""A shop's traffic as a recommender sends it, with ids to leave out, beside SymphonyQG. Prints a JSON line a trace.

The trace's `requests.json` gives, for each query, the `products` whose unit vectors add up to it, and those that are
`excluded` from its results. The index serves 40,000 queries in five epochs, and is judged on the last 2,000. SymphonyQG
fetches more than k results, and is not charged for dropping any.

ratio, recall     the speed over SymphonyQG's, and the recall
gain              the speed over that of an index that has learned nothing
retrained_gain    the same, and `retrained_recall`, once every vector has moved by 5% and `maintain()` has returned
"""

import json
from argparse import Namespace
from dataclasses import dataclass, field

import numpy as np
import traces
from arguments import add_index_options, index_folder, trace_parser, within
from exact import Base
from exam import Row
from indexes import load, unlearned_file
from race import race
from rivals import SymphonyQg
from timing import Search, speed_over

import dqf

SERVED, JUDGED, EPOCHS = 40_000, 2_000, 5
MOVED_BY = 0.05


@dataclass(frozen=True)
class Requests(traces.Sample):
    """Queries that are scored on their first k results that are not excluded."""

    excluded: list[np.ndarray] = field(default_factory=list)

    def score(self, found: np.ndarray) -> np.ndarray:
        return super().score(self.allowed(found))

    def truth(self) -> np.ndarray:
        return self.allowed(self.base.nearest(self.test, self.k + self.most_excluded()))

    def most_excluded(self) -> int:
        return max(map(len, self.excluded))

    def allowed(self, found: np.ndarray) -> np.ndarray:
        kept = np.full((len(found), self.k), -1)
        for row, (ids, excluded) in enumerate(zip(found, self.excluded, strict=True)):
            first = ids[~np.isin(ids, excluded)][: self.k]
            kept[row, : len(first)] = first
        return kept


class FetchingMore(SymphonyQg):
    """Returns as many further results as its beam holds, up to `spare`."""

    def __init__(self, base: Base, spare: int) -> None:
        super().__init__(base)
        self.spare = spare

    def search(self, queries: np.ndarray, k: int, effort: int) -> np.ndarray:
        return super().search(queries, max(k + 1, min(effort, k + self.spare)), effort)


def unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def retrained(vectors: np.ndarray) -> np.ndarray:
    directions = unit(np.random.default_rng(0).standard_normal(vectors.shape, np.float32))
    return vectors + MOVED_BY * np.linalg.norm(vectors, axis=1, keepdims=True) * directions


def judge(name: str, options: Namespace) -> Row:
    folder, k, target = traces.TRACES / name, options.k, options.recall
    metric = (folder / "metric").read_text().strip()
    listed = json.loads((folder / "requests.json").read_text())
    products, excluded = (
        [np.array(ids) for ids in listed[key][-SERVED - JUDGED :]] for key in ("products", "excluded")
    )

    def queries(vectors: np.ndarray) -> np.ndarray:
        units = unit(vectors)
        return np.array([units[rows].sum(axis=0) for rows in products])

    def stored(vectors: np.ndarray) -> np.ndarray:
        return unit(vectors) if metric == "cosine" else vectors

    def judged(vectors: np.ndarray) -> Requests:
        base = Base(stored(vectors), "ip" if metric == "ip" else "l2")
        return Requests(base, queries(vectors)[-JUDGED:], k, excluded[-JUDGED:])

    def searcher(index: dqf.Index) -> Search:
        return lambda test: index.search(test, k, target, exclude=excluded[-JUDGED:], threads=1, record=False)[0]

    vectors = traces.read_rows(folder / "base.fvecs", 1, metric)
    file = unlearned_file(Base(stored(vectors), metric), options)
    index, stream = load(file), queries(vectors)
    ours, unlearned = searcher(index), searcher(load(file))
    for epoch in np.array_split(np.arange(len(stream) - JUDGED), EPOCHS):
        index.search(stream[epoch], k, target, exclude=[excluded[row] for row in epoch])
        index.maintain()

    def figures(requests: Requests, prefix: str = "") -> Row:
        recall = round(float(requests.score(ours(requests.test)).mean()), 4)
        return {f"{prefix}recall": recall, f"{prefix}gain": speed_over(ours, unlearned, requests.test)}

    requests = judged(vectors)
    peer = FetchingMore(requests.base, requests.most_excluded())
    peer.open()
    before = {**race({"dqf": ours}, peer, requests, target)["dqf"], **figures(requests)}

    vectors = retrained(vectors)
    index.add(stored(vectors), np.arange(len(vectors)))
    index.maintain()
    return {**before, **figures(judged(vectors), "retrained_")}


def main() -> None:
    parser = trace_parser("recommend", __doc__)
    add_index_options(parser)
    parser.add_argument("-k", type=within(int, 1), default=10, help="results for each query (10)")
    options = parser.parse_intermixed_args()
    for name in options.names:
        if not (traces.TRACES / name / "requests.json").is_file():
            parser.error(f"{name} has no requests.json; `python datasets/make.py` adds it to the traces of the shop")
    for name in options.names:
        with index_folder(options):
            print(json.dumps({"trace": name, "k": options.k, **judge(name, options)}), flush=True)
