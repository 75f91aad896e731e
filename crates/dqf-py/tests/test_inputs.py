import tracemalloc

import numpy as np
import pytest
import truth
from numpy.testing import assert_array_equal
from scipy import sparse

import dqf


def read_only(rows):
    rows = rows.copy()
    rows.flags.writeable = False
    return rows


LAYOUTS = {
    "list": np.ndarray.tolist,
    "list of arrays": list,
    "float64": lambda rows: rows.astype(np.float64),
    "float16": lambda rows: rows.astype(np.float16),
    "int8": lambda rows: rows.astype(np.int8),
    "objects": lambda rows: rows.astype(object),
    "big-endian": lambda rows: rows.astype(">f4"),
    "strided": lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
    "reversed": lambda rows: rows[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "unaligned": lambda rows: np.frombuffer(b"\0" + rows.tobytes(), np.float32, offset=1).reshape(rows.shape),
    "read-only": read_only,
    "buffer": memoryview,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_is_read_right(layout):
    rows = np.round(truth.points(40) * 10)
    index = dqf.Index.build(layout(rows))
    assert_array_equal(index.get(range(40)), rows)
    assert index.search(layout(rows), k=1, recall=1)[0].ravel().tolist() == list(range(40))


def test_a_memory_mapped_file_is_not_copied(tmp_path):
    rows = truth.points(200, dim=512)
    np.save(tmp_path / "rows.npy", rows)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    index = dqf.Index.build(mapped)
    tracemalloc.start()
    ids, _ = index.search(mapped, k=1, recall=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert ids.ravel().tolist() == list(range(200))
    assert peak < rows.nbytes / 4


@pytest.mark.parametrize(
    "ids",
    [[1, 2], (1, 2), {1, 2}, range(1, 3), {1: "a", 2: "b"}.keys(), np.uint64([1, 2]), [np.uint64(1), np.int8(2)]],
    ids=repr,
)
def test_ids_come_in_any_collection(index, ids):
    assert index.remove(ids) == 2
    assert index.ids()[:2].tolist() == [0, 3]


ROW = np.ones(16)
REFUSED = {
    "row 1": lambda index: index.add([ROW, ROW * np.nan]),
    "row 2": lambda index: index.search([ROW, ROW, ROW * 1e300]),
    "row 0": lambda index: dqf.Index.build([ROW * 0, ROW], metric="cosine"),
    "15": lambda index: index.search(ROW[1:]),
    r"\(1, 1, 16\)": lambda index: index.search(np.ones((1, 1, 16), np.float32)),
    "one axis": lambda index: dqf.Index.build(ROW),
    "rectangular": lambda index: index.add([[1, 2], [3]]),
    "complex": lambda index: index.search(ROW * 1j),
    "real numbers": lambda index: index.search(["1"] * 16),
    "sparse": lambda index: index.add(sparse.csr_matrix(ROW)),
    "masked": lambda index: index.add(np.ma.masked_equal(ROW, 1)),
    "booleans": lambda index: index.search(ROW, allow=np.ones(1_000, bool)),
    "item 0 is 1.5": lambda index: index.remove([1.5]),
    "item 1 is 9223372036854775808": lambda index: index.remove([1, 2**63]),
    "-4": lambda index: index.add(ROW, ids=[-4]),
    "ids": lambda index: index.add(ROW, ids=[1, 2]),
    "labels must be strings": lambda index: index.add(ROW, labels=[3]),
    "4321": lambda index: index.get([1, 4321]),
    "k must be": lambda index: index.search(ROW, k=0),
    "k cannot be negative": lambda index: index.search(ROW, k=-1),
    "recall": lambda index: index.search(ROW, recall=95),
    "threads cannot": lambda index: index.search(ROW, threads=-1),
    "one query": lambda index: index.search_radius([ROW, ROW], 1),
    "manhattan": lambda index: dqf.Index(4, metric="manhattan"),
    "seed": lambda index: dqf.Index(4, seed=-1),
    "progress": lambda index: index.add(ROW, progress="yes"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_refused_by_name_and_changes_nothing(index, cause):
    with pytest.raises(ValueError, match=cause):
        REFUSED[cause](index)
    assert index.ids().tolist() == list(range(1_000))


def test_a_damaged_file_is_a_value_error(built, tmp_path):
    damaged = bytearray(built)
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "damaged.dqf").write_bytes(damaged)
    (tmp_path / "short.fvecs").write_bytes(b"\3\0\0\0\0")
    with pytest.raises(ValueError, match=r"damaged\.dqf"):
        dqf.Index.load(tmp_path / "damaged.dqf")
    with pytest.raises(ValueError, match=r"short\.fvecs"):
        dqf.read_vectors(tmp_path / "short.fvecs")


def test_a_missing_path_is_an_os_error(index, tmp_path):
    for call in (dqf.Index.load, index.save, dqf.read_vectors):
        with pytest.raises(FileNotFoundError, match="absent"):
            call(tmp_path / "absent" / "file.npy")


@pytest.mark.parametrize("dim", [3, 2_048, 2_049])
@pytest.mark.parametrize("k", [1, 128, 129])
def test_one_query_gets_its_row_of_a_batch_at_any_size(dim, k):
    vectors = truth.points(100, dim)
    index = dqf.Index.build(vectors)
    ids, distances = index.search(vectors[7], k)
    batch_ids, batch_distances = index.search(vectors[7:8], k)
    assert ids[0] == 7
    assert_array_equal(ids, batch_ids[0], strict=True)
    assert_array_equal(distances, batch_distances[0], strict=True)
