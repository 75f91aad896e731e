import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dqf

VECTORS = np.random.default_rng(0).normal(size=(3000, 8)).astype(np.float32)
QUERIES = VECTORS[:4]
ORDER = ((QUERIES[:, None] - VECTORS) ** 2).sum(2).argsort(1)
LISTS = [ORDER[0, :0], ORDER[1, :1], ORDER[2, :5], ORDER[3, 1:40:2]]
EXPECTED = [[int(row) for row in order if row not in own][:3] for order, own in zip(ORDER, LISTS, strict=True)]


def matrix():
    dense = np.zeros((4, len(VECTORS)))
    for row, own in enumerate(LISTS):
        dense[row, own] = 1
    # A stored zero is no purchase.
    dense[0, 0] = 7
    stored = sparse.csr_matrix(dense)
    stored.data[0] = 0
    return stored


FORMS = {
    "arrays": LISTS,
    "narrow arrays": [own.astype(np.int32) for own in LISTS],
    "lists with None": [None, *(own.tolist() for own in LISTS[1:])],
    "sets": tuple(set(own.tolist()) for own in LISTS),
    "a padded array": np.array([np.pad(own, (0, 20 - len(own)), constant_values=-1) for own in LISTS]),
    "a column": pd.Series([None, *LISTS[1:]], dtype=object),
    "a CSR matrix": matrix(),
    "a COO array": sparse.coo_array(matrix()),
}


@pytest.fixture(scope="module")
def index():
    return dqf.Index.build(VECTORS, attributes={"any": [True] * len(VECTORS)})


@pytest.mark.parametrize("exclude", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("where", [None, {"any": True}, [{"any": True}] * 4], ids=["all", "shared", "each"])
def test_each_form_leaves_out_each_querys_own(index, exclude, where):
    assert index.search(QUERIES, k=3, recall=1, exclude=exclude, where=where)[0].tolist() == EXPECTED


def test_one_query_takes_a_row_of_a_sparse_matrix(index):
    assert index.search(QUERIES[2], k=3, recall=0.99, exclude=matrix()[2])[0].tolist() == EXPECTED[2]


def test_string_ids_are_left_out_by_name():
    named = dqf.Index.build(VECTORS, ids=[f"p{row}" for row in range(len(VECTORS))])
    exclude = [None, *([f"p{row}" for row in own] for own in LISTS[1:])]
    expected = [[f"p{row}" for row in rows] for rows in EXPECTED]
    assert named.search(QUERIES, k=3, recall=1, exclude=exclude)[0].tolist() == expected


def test_a_wrong_list_is_named(index):
    with pytest.raises(ValueError, match="query 1: exclude must hold integers"):
        index.search(QUERIES, exclude=[[1], [1.5], [], []])
    with pytest.raises(ValueError, match="3 entries for 4 queries"):
        index.search(QUERIES, exclude=matrix()[:3])
