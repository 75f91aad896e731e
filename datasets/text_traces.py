"""Traces made from logs of written queries, which are embedded by the model that embedded the glosses."""

import numpy as np
from query_logs import LogError, without_personal
from text_sets import embed
from vector_files import Trace

STORED_QUESTIONS = 3_000


def web_search(log: list[str], glosses: np.ndarray) -> Trace:
    """Web searches, looked up in a dictionary. Most come once, and none is like a stored text."""
    queries = without_personal(log)
    if not queries:
        raise LogError("every query of the log has an address or a long number")
    return Trace(glosses, embed_in_order(queries))


def support_desk(log: list[str], glosses: np.ndarray) -> Trace:
    """The same few questions in ever new words, put to a large store that also holds some earlier ones."""
    if len(log) <= STORED_QUESTIONS:
        raise LogError(f"the log has {len(log)} queries, and needs more than the {STORED_QUESTIONS} that are stored")
    # The published files are sorted by topic, which no traffic is.
    questions = np.random.default_rng(0).permutation(embed_in_order(log))
    base = np.vstack([glosses, questions[:STORED_QUESTIONS]])
    return Trace(np.random.default_rng(0).permutation(base), questions[STORED_QUESTIONS:])


def embed_in_order(log: list[str]) -> np.ndarray:
    """Each text is embedded once, so that a repeat gets the very same vector."""
    vectors = embed(set(log))
    return np.array([vectors[text] for text in log])
