import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import cosine_distances
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from dqf.sklearn import DQFTransformer


@parametrize_with_checks([DQFTransformer()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("metric", ["euclidean", "l2", "minkowski", "sqeuclidean", "cosine"])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_at_full_recall_it_matches_scikit_learn(base, queries, metric, mode):
    ours = DQFTransformer(metric=metric, mode=mode, recall=1).fit(base[:200])
    theirs = KNeighborsTransformer(metric=metric, mode=mode).fit(base[:200])
    assert_allclose(ours.transform(queries).toarray(), theirs.transform(queries).toarray(), atol=1e-4)
    assert_array_equal(ours.kneighbors()[1], theirs.kneighbors()[1])


@pytest.mark.parametrize("zeros", [[0, 7], range(2, 20), range(20)], ids=["few", "most", "all"])
@pytest.mark.parametrize("k", [3, 18])
def test_a_row_of_zeros_is_at_cosine_distance_one_as_in_scikit_learn(base, queries, zeros, k):
    samples, asked = base[:20] - base.mean(axis=0), queries[:9] - base.mean(axis=0)
    samples[list(zeros)] = asked[4] = 0
    ours = DQFTransformer(n_neighbors=k, metric="cosine", recall=1).fit(samples)
    theirs = KNeighborsTransformer(n_neighbors=k, metric="cosine").fit(samples)
    distances, rows = ours.kneighbors(asked)
    assert_allclose(distances, theirs.kneighbors(asked)[0], atol=1e-5)
    # Rows of zeros tie, so the rows are judged by their distances.
    assert_allclose(distances, np.take_along_axis(cosine_distances(asked, samples), rows, 1), atol=1e-5)
    assert all(len(set(row)) == k for row in rows)
    distances, rows = ours.kneighbors()
    assert_allclose(distances, theirs.kneighbors()[0], atol=1e-5)
    assert not (rows == np.arange(20)[:, None]).any()


def test_a_pipeline_classifies_digits():
    train, test, train_labels, test_labels = train_test_split(*load_digits(return_X_y=True), random_state=0)
    pipeline = make_pipeline(DQFTransformer(), KNeighborsClassifier(metric="precomputed"))
    assert pipeline.fit(train, train_labels).score(test, test_labels) > 0.96


@pytest.mark.parametrize(
    "setting",
    [{"n_neighbors": 0}, {"n_neighbors": 20}, {"mode": "x"}, {"metric": "x"}, {"metric": "minkowski", "p": 1}],
)
def test_bad_settings_are_refused(base, setting):
    with pytest.raises(ValueError, match=r"must be|n_samples_fit"):
        DQFTransformer(**setting).fit_transform(base[:20])
