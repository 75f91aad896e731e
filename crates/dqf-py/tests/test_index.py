import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
import truth
from numpy.testing import assert_allclose, assert_array_equal

import dqf


@pytest.mark.parametrize("preset", ["fast", "compact", "paper"])
@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
def test_search_reaches_the_recall_with_true_distances(base, queries, metric, preset):
    index = dqf.Index.build(base, metric=metric, preset=preset)
    ids, distances = index.search(queries, recall=0.9)
    assert (index.dim, index.metric, index.preset, len(index)) == (16, metric, preset, 1_000)
    assert (ids.dtype, distances.dtype, ids.shape) == (np.int64, np.float32, (200, 10))
    assert truth.recall(ids, truth.nearest(base, queries, metric=metric)) >= 0.87
    expected = np.take_along_axis(truth.distances(index.get(index.ids()), queries, metric), ids, axis=1)
    assert_allclose(distances, expected, atol=0.02 if preset == "compact" else 1e-4)


def test_one_query_gives_flat_arrays_and_none_gives_empty_ones(index, base, queries):
    ids, distances = index.search(queries[0], k=3, recall=1)
    assert ids.tolist() == truth.nearest(base, queries[0], 3)[0].tolist()
    assert distances.shape == (3,)
    assert index.search(queries[:0], k=3)[0].shape == (0, 3)


def test_a_long_search_gives_what_short_ones_do(index):
    many = truth.points(7_000, seed=2)
    pieces = [index.search(piece, record=False)[0] for piece in np.split(many, 70)]
    assert_array_equal(index.search(many, record=False)[0], np.concatenate(pieces))


def test_effort_overrides_recall(index, base, queries):
    found = index.search(queries, recall=0.8, effort=1_000)[0]
    assert truth.recall(found, truth.nearest(base, queries)) > 0.995


def test_filters_leave_unused_slots(index, base, queries):
    ids, distances = index.search(queries[0], k=5, allow={3, 500, 77, 9}, exclude=[9])
    allowed = np.array([3, 500, 77])
    assert ids.tolist() == [*allowed[truth.nearest(base[allowed], queries[0])[0]], -1, -1]
    assert np.isinf(distances[3:]).all()
    assert index.search(queries[0], k=2, allow=[])[0].tolist() == [-1, -1]


def test_radius_search_is_exact(index, base, queries):
    all_distances = truth.distances(base, queries[0])[0]
    order = np.argsort(all_distances)
    ids, distances = index.search_radius(queries[0], all_distances[order[19:21]].mean(), exclude=order[:1])
    assert_array_equal(ids, order[1:20])
    assert_allclose(distances, all_distances[ids], rtol=1e-5)


def test_writes_show_at_once(base):
    index = dqf.Index(16)
    assert index.add(base[:100]).tolist() == list(range(100))
    assert index.add(base[100], ids=2**63 - 1, labels="last").tolist() == [2**63 - 1]
    index.add(base[101], ids=7)
    assert index.search(base[100:102], k=1)[0].tolist() == [[2**63 - 1], [7]]
    assert index.remove([7, 8, 12345]) == 2
    assert len(index) == 99
    assert [each in index for each in (np.int32(9), 7, -1, 2**70, "9", 9.5)] == [True] + [False] * 5


def test_get_and_labels_keep_the_shape_of_the_ids(base):
    index = dqf.Index.build(base[:3], ids=[30, 10, 20], labels=np.array(["a", "b", "ç"]))
    assert index.ids().tolist() == [10, 20, 30]
    assert_array_equal(index.get(10), base[1])
    assert_array_equal(index.get([[30], [20]]), base[[[0], [2]]])
    assert index.get([]).shape == (0, 16)
    assert index.labels(20) == "ç"
    assert index.labels([[30, 10], [20, -1]]) == [["a", "b"], ["ç", None]]


def test_learning_is_kept_in_a_file_and_dropped_by_forget(index, base, queries, tmp_path):
    index.auto_maintain = False
    index.learn(truth.skewed(queries, 5_000, seed=3))
    index.maintain()
    index.save(tmp_path / "learned.dqf")
    loaded = dqf.Index.load(tmp_path / "learned.dqf")
    assert loaded.stats()["hot_size"] > 0
    traffic = truth.skewed(queries, 1_000, seed=4)
    found = loaded.search(traffic, record=False)[0]
    assert_array_equal(found, index.search(traffic, record=False)[0])
    assert truth.recall(found, truth.nearest(base, traffic)) >= 0.94
    loaded.forget()
    assert (loaded.stats()["hot_size"], len(loaded)) == (0, 1_000)


def test_a_pickle_keeps_answers_and_settings(index, queries):
    index.auto_maintain = False
    copy = pickle.loads(pickle.dumps(index))
    assert not copy.auto_maintain
    assert_array_equal(copy.search(queries, record=False)[0], index.search(queries, record=False)[0])


def test_compact_warns_beyond_its_codes(base, queries):
    # Far-off rows stretch the range of the 8-bit codes, which blurs the others.
    index = dqf.Index.build(np.vstack([base, 60 * base[:100]]), preset="compact")
    limit = index.recall_limit()
    assert limit < 1
    with pytest.warns(UserWarning, match="beyond the compact preset"):
        index.search(queries, recall=(1 + limit) / 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        index.search(queries, recall=limit * 0.9)


def test_a_file_brings_its_ids_and_labels(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("key,name,x,y\n5,near,0,1\n9,far,8,8\n")
    index = dqf.Index.build(*dqf.read_vectors(path, id_column="key", label_column="name"))
    assert index.search([0, 0], k=2)[0].tolist() == [5, 9]
    assert index.labels([5, 9]) == ["near", "far"]


def test_the_stubs_match_the_module(tmp_path):
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "dqf._native"], cwd=tmp_path, check=True)
