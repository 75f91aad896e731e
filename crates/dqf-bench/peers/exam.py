"""Queries with their exact answers, and the recall that DQF promises on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Row = dict[str, Any]

# How far below the asked recall each figure may lie.
LEARNED_SLACK = {"recall": 0.005, "rare_recall": 0.05, "unseen_recall": 0.05}
UNLEARNED_SLACK = {"recall": 0.02, "rare_recall": 0.05, "unseen_recall": 0.02}
TRACE_SLACK = {"recall": 0.005, "new_recall": 0.02, "cold_recall": 0.02, "other_recall": 0.05}


def keeps_trace_promise(means: Row, target: float) -> bool:
    """Whether the recalls of a replay are high enough. One that is None had no queries to measure."""
    return all(mean >= round(target - TRACE_SLACK[name], 6) for name, mean in means.items() if mean is not None)


def recalls(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Each query's share of its true neighbours. A repeated id counts once."""
    return (truth[:, :, None] == found[:, None, : truth.shape[1]]).any(axis=2).mean(axis=1)


@dataclass(frozen=True)
class Exam:
    test: np.ndarray
    truth: np.ndarray
    rare: np.ndarray
    unseen: np.ndarray
    unseen_truth: np.ndarray

    @property
    def k(self) -> int:
        return self.truth.shape[1]

    def score(self, found: np.ndarray) -> np.ndarray:
        return recalls(found, self.truth)

    def cut(self, queries: int, k: int | None = None) -> "Exam":
        return Exam(
            self.test[:queries], self.truth[:queries, :k], self.rare[:queries], self.unseen, self.unseen_truth[:, :k]
        )

    def grade(self, search: Callable[[np.ndarray], np.ndarray], target: float, learned: bool) -> Row:
        """Recall on all, rare and unseen queries, the standard error of each, and whether the promise is kept."""
        each = self.score(search(self.test))
        samples = {
            "recall": each,
            "rare_recall": each[self.rare],
            "unseen_recall": recalls(search(self.unseen), self.unseen_truth),
        }
        samples = {name: sample for name, sample in samples.items() if len(sample)}
        means = {name: round(float(sample.mean()), 4) for name, sample in samples.items()}
        slack = LEARNED_SLACK if learned else UNLEARNED_SLACK
        return {
            "kept": all(mean >= round(target - slack[name], 6) for name, mean in means.items()),
            **means,
            "errors": [round(float(sample.std()) / len(sample) ** 0.5, 4) for sample in samples.values()],
        }
