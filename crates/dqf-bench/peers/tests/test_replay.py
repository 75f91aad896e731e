"""How a trace is split and scored, against cases worked out by hand. No peer is needed."""

from pathlib import Path

import numpy as np
import pytest
import traces
from exact import Base
from exam import keeps_trace_promise
from race import fastest, timed_run
from recommend import Requests
from replay import summary
from workload import write_vecs

VECTORS = np.arange(1, 2_001, dtype=np.float32)[:, None]


class Known(Base):
    """A base whose first rows are the true neighbours of every query."""

    def nearest(self, queries: np.ndarray, k: int) -> np.ndarray:
        return np.tile(np.arange(k), (len(queries), 1))


@pytest.mark.parametrize(("metric", "values"), [("l2", [1, 2, 0, 3]), ("ip", [3, 2, 2, 1])])
def test_a_tie_counts_but_a_repeat_or_an_unused_slot_does_not(metric: str, values: list[int]) -> None:
    found = np.array([[1, 0], [0, 2], [0, 3], [0, 0], [1, -1], [1, 2**32 - 1]])
    base = Known(np.array(values, np.float32)[:, None], metric)
    sample = traces.Sample(base, np.ones((len(found), 1), np.float32), k=2)
    assert sample.score(found).tolist() == [1, 1, 0.5, 0.5, 0.5, 0.5]


def test_an_excluded_id_is_no_result_and_no_true_neighbour() -> None:
    found = np.array([[1, 2, 3], [0, 1, 2], [0, 1, 3], [0, 1, -1]])
    queries, excluded = np.zeros((len(found), 1), np.float32), [np.array([0])] * len(found)
    assert Requests(Known(VECTORS), queries, 2, excluded).score(found).tolist() == [1, 1, 0.5, 0.5]


def test_only_the_earlier_queries_are_served_and_a_repeat_is_not_new() -> None:
    stream = np.arange(100, dtype=np.float32)[:, None]
    stream[85] = 3
    stream[99] = 90
    trace = traces.split(VECTORS, stream, "l2")
    assert np.concatenate(trace.epochs).ravel().tolist() == list(range(80))
    assert sorted(trace.judged.test.ravel()) == sorted(stream[80:].ravel())
    assert trace.new is not None
    assert sorted(trace.new.test.ravel()) == [value for value in range(80, 99) if value != 85]
    assert trace.new_share == 0.9
    assert sorted([*trace.held_out.test.ravel(), *trace.base.vectors.ravel()]) == VECTORS.ravel().tolist()


def test_a_trace_of_repeats_has_no_new_queries() -> None:
    assert traces.split(VECTORS, np.ones((100, 1), np.float32), "l2").new is None


@pytest.mark.parametrize(
    ("stream", "metric", "cause"),
    [
        (np.ones((99, 1)), "l2", "99 rows"),
        (np.ones((100, 2)), "l2", "dimension 2"),
        (np.full((100, 1), np.nan), "l2", "not finite"),
        (np.zeros((100, 1)), "cosine", "row of zeros"),
        (np.ones((100, 1)), "l1", "'l1'"),
    ],
)
def test_a_bad_trace_is_refused(tmp_path: Path, stream: np.ndarray, metric: str, cause: str) -> None:
    write_vecs(tmp_path / "base.fvecs", VECTORS)
    write_vecs(tmp_path / "stream.fvecs", stream.astype(np.float32))
    (tmp_path / "metric").write_text(metric)
    with pytest.raises(ValueError, match=cause):
        traces.load(tmp_path)


def test_each_recall_has_its_own_floor() -> None:
    floors = {"recall": 0.945, "new_recall": 0.93, "cold_recall": 0.93, "other_recall": 0.9}
    assert keeps_trace_promise(floors, 0.95)
    assert keeps_trace_promise({**floors, "new_recall": None}, 0.95)
    for name, floor in floors.items():
        assert not keeps_trace_promise({**floors, name: floor - 0.0001}, 0.95)


@pytest.mark.parametrize(("singly", "sizes"), [(False, [3]), (True, [1, 1, 1])])
def test_a_timed_run_answers_every_query_in_one_call_or_in_one_each(singly: bool, sizes: list[int]) -> None:
    calls = []

    def search(queries: np.ndarray) -> np.ndarray:
        calls.append(len(queries))
        return queries

    assert len(timed_run(search, np.ones((3, 2)), singly)()) == 3
    assert calls == sizes


def test_a_peer_that_falls_short_of_the_recall_is_not_the_fastest() -> None:
    results = [{"ratio": ratio, "peer_reached": ratio > 1} for ratio in (3, 0.5, 2)]
    assert fastest(results)["ratio"] == 2


def test_the_summary_has_geometric_means_of_what_was_measured() -> None:
    rows = [
        {"ratio": 1, "call_ratio": 2, "new_ratio": None, "cold_ratio": 0, "kept": True},
        {"ratio": 4, "call_ratio": 8, "new_ratio": 3, "cold_ratio": 1, "kept": False},
    ]
    means = {"mean_ratio": 2, "mean_call_ratio": 4, "mean_new_ratio": 3, "mean_cold_ratio": 0.1}
    assert summary(rows) == {**means, "least_ratio": 1, "kept": False}
