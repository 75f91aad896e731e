"""The parts of the method that decide a verdict, against cases worked out by hand. No peer is needed."""

import numpy as np
import pytest
from exam import Exam, recalls
from race import EFFORTS, Sweep, qps_at
from workload import read_vecs, write_vecs

TRUTH = np.arange(1_000).reshape(100, 10)
# A query's one coordinate is its row in TRUTH. The last ten are rare.
QUERIES = np.arange(100)[:, None]
EXAM = Exam(QUERIES, TRUTH, np.arange(100) >= 90, QUERIES[:10], TRUTH[:10])


def missing(rows, count):
    """A search that misses `count` neighbours of each query in `rows`."""
    found = TRUTH.copy()
    found[rows, :count] = -1
    return lambda queries: found[queries[:, 0]]


class Linear:
    """A peer whose recall is its effort over 200."""

    def adapt(self, rows):
        return rows

    def search(self, queries, k, effort):
        return np.where(5 * effort > TRUTH, TRUTH, -1)


def test_recall_counts_a_repeated_id_once_and_ignores_ids_past_k():
    assert recalls(np.array([[1, 1, 2], [4, 3, 9]]), np.array([[1, 2], [3, 4]])).tolist() == [0.5, 1.0]


def test_a_good_mean_does_not_hide_rare_queries():
    grade = EXAM.grade(missing(slice(90, 100), 2), 0.95, learned=True)
    assert (grade["recall"], grade["rare_recall"], grade["unseen_recall"], grade["kept"]) == (0.98, 0.8, 1.0, False)


@pytest.mark.parametrize(
    ("rows", "count", "kept_learned", "kept_unlearned"),
    [(slice(10, 65), 1, True, True), (slice(10, 66), 1, False, True), (slice(0, 9), 1, True, False)],
)
def test_the_promise_depends_on_whether_the_index_has_learned(rows, count, kept_learned, kept_unlearned):
    kept = [EXAM.grade(missing(rows, count), 0.95, learned)["kept"] for learned in (True, False)]
    assert kept == [kept_learned, kept_unlearned]


@pytest.mark.parametrize(
    ("level", "efforts"),
    [(0.01, [10]), (0.3, [50, 65]), (0.35, [65, 80]), (0.5, [80, 100]), (1.1, EFFORTS[-1:])],
)
def test_a_sweep_ends_at_the_neighbouring_efforts_around_a_recall(level, efforts):
    assert Sweep(Linear(), EXAM, patience=np.inf).bracket(level, our_qps=1) == efforts


def test_speed_is_interpolated_on_a_log_scale_and_never_extrapolated():
    assert [qps_at(level, [0.9, 1.0], [400, 100]) for level in (0.8, 0.95)] == pytest.approx([400, 200])
    assert qps_at(0.95, [0.6], [70]) == pytest.approx(70)


def test_fvecs_rows_start_with_their_length(tmp_path):
    file = tmp_path / "two.fvecs"
    write_vecs(file, np.array([[1.0], [-2.0]], np.float32))
    assert file.read_bytes().hex(" ", 4) == "01000000 0000803f 01000000 000000c0"
    assert read_vecs(file, rows=1).tolist() == [[1.0]]
