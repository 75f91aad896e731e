"""A neighbours transformer for scikit-learn pipelines. Needs the `sklearn` extra."""

from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from dqf import Index
from dqf._arrays import Floats, Found, Ids

__all__ = ["DQFTransformer"]

_METRICS = {"euclidean": "l2", "l2": "l2", "minkowski": "l2", "sqeuclidean": "l2", "cosine": "cosine"}
_MODES = ("distance", "connectivity")


class DQFTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns samples into a sparse graph of their approximate nearest neighbours among the fitted samples.

    It stands in for `sklearn.neighbors.KNeighborsTransformer`, ahead of an estimator with `metric="precomputed"`.
    Searches are not recorded, so the same input always gives the same graph.

    Parameters
    ----------
    n_neighbors : neighbours in each row. The "distance" mode adds one, since a sample is its own neighbour.
    mode : "distance" stores the distances, "connectivity" ones.
    metric : "euclidean" (or "l2", or "minkowski"), "sqeuclidean" or "cosine". Under "cosine" a row of zeros is at
        distance 1 from every row.
    p : the power of "minkowski", which must be 2.
    recall : the share of true neighbours to aim at; 1 scans exactly.
    preset : the preset of the index.
    n_jobs : threads, counted as scikit-learn does; -1 is all cores.
    random_state : the seed of the build.

    Attributes
    ----------
    index_ : the fitted `dqf.Index`, whose ids are row numbers. Under "cosine" it lacks the rows of zeros.
    n_samples_fit_ : the number of fitted samples.
    """

    # What an estimator lacks that was pickled by version 0.1.
    p: float = 2
    _zero_rows: Ids = np.empty(0, np.int64)

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        mode: str = "distance",
        metric: str = "euclidean",
        p: float = 2,
        recall: float = 0.95,
        preset: str = "fast",
        n_jobs: int | None = -1,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.p = p
        self.recall = recall
        self.preset = preset
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> "DQFTransformer":
        """Index the samples. `y` is ignored."""
        _check_neighbours(self.n_neighbors)
        if self.metric not in _METRICS:
            raise ValueError(f"metric must be one of {list(_METRICS)}, not {self.metric!r}")
        if self.metric == "minkowski" and self.p != 2:
            raise ValueError(f"p must be 2, which is the Euclidean distance, not {self.p!r}")
        if self.mode not in _MODES:
            raise ValueError(f"mode must be one of {list(_MODES)}, not {self.mode!r}")
        samples = validate_data(self, X, dtype=np.float32, order="C")
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        is_zero = self._lacks_direction(samples)
        self._zero_rows = np.flatnonzero(is_zero)
        self.index_ = Index.build(
            samples[~is_zero] if is_zero.any() else samples,
            ids=np.flatnonzero(~is_zero),
            metric=_METRICS[self.metric],
            preset=self.preset,
            seed=seed,
            threads=self._threads(),
        )
        self.index_.auto_maintain = False
        self.n_samples_fit_ = self._n_features_out = len(samples)
        return self

    def kneighbors(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> tuple[Floats, Ids] | Ids:
        """Return `(distances, rows)` in scikit-learn's order. Without `X`, each fitted sample's other neighbours."""
        check_is_fitted(self)
        k = self.n_neighbors if n_neighbors is None else n_neighbors
        _check_neighbours(k)
        rows, distances = self._among_fitted(k) if X is None else self._search(self._checked(X), k)
        return (distances, rows) if return_distance else rows

    def transform(self, X: ArrayLike) -> Any:
        """Return the graph as a CSR matrix of shape (samples, fitted samples), each row nearest first."""
        check_is_fitted(self)
        k = self.n_neighbors + (self.mode == "distance")
        rows, distances = self._search(self._checked(X), k)
        weights = distances if self.mode == "distance" else np.ones_like(distances)
        csr = sparse.csr_array if get_config().get("sparse_interface") == "sparray" else sparse.csr_matrix
        starts = np.arange(0, rows.size + 1, k)
        return csr((weights.ravel(), rows.ravel(), starts), shape=(len(rows), self.n_samples_fit_))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def _checked(self, X: ArrayLike) -> Floats:
        return validate_data(self, X, dtype=np.float32, order="C", reset=False)

    def _threads(self) -> int:
        return effective_n_jobs(self.n_jobs)

    def _search(self, samples: Floats, k: int) -> Found:
        if k > self.n_samples_fit_:
            raise ValueError(f"{k} neighbours are needed, but n_samples_fit = {self.n_samples_fit_}")
        is_zero = self._lacks_direction(samples)
        # A row of zeros is equally far from all rows, so the first will do.
        rows = np.tile(np.arange(k, dtype=np.int64), (len(samples), 1))
        distances = np.ones(rows.shape, np.float32)
        if not is_zero.all():
            rows[~is_zero], distances[~is_zero] = self._nearest(samples[~is_zero] if is_zero.any() else samples, k)
        # Rounding can put a cosine distance just below zero, which estimators refuse.
        distances = np.maximum(distances, 0)
        return rows, distances if self.metric in ("sqeuclidean", "cosine") else np.sqrt(distances)

    def _nearest(self, samples: Floats, k: int) -> Found:
        """The index's answers, merged with the fitted rows of zeros."""
        rows, distances = self.index_.search(samples, k, self.recall, threads=self._threads(), record=False)
        if not self._zero_rows.size:
            return rows, distances
        zero_rows = np.tile(self._zero_rows[:k], (len(samples), 1))
        distances = np.hstack([np.where(rows < 0, np.inf, distances), np.ones(zero_rows.shape, np.float32)])
        order = np.argsort(distances, axis=1, kind="stable")[:, :k]
        return np.take_along_axis(np.hstack([rows, zero_rows]), order, 1), np.take_along_axis(distances, order, 1)

    def _lacks_direction(self, samples: Floats) -> NDArray[np.bool_]:
        """Marks the rows of zeros under "cosine", which the index refuses."""
        return np.asarray(~samples.any(axis=1)) if self.metric == "cosine" else np.zeros(len(samples), bool)

    def _among_fitted(self, k: int) -> Found:
        own = np.arange(self.n_samples_fit_)
        indexed = np.delete(own, self._zero_rows)
        samples = np.zeros((len(own), self.index_.dim), np.float32)
        samples[indexed] = self.index_.get(indexed)
        rows, distances = self._search(samples, k + 1)
        others = rows != own[:, None]
        # A sample with many copies may be missing from its own list.
        others[others.all(axis=1), -1] = False
        return rows[others].reshape(-1, k), distances[others].reshape(-1, k)


def _check_neighbours(count: object) -> None:
    if not isinstance(count, Integral) or int(count) < 1:
        raise ValueError(f"n_neighbors must be a positive integer, not {count!r}")
