"""Write the fixtures with NumPy, h5py, pyarrow and pandas: `python make_fixtures.py`.

The tests compute the same values and labels themselves, so a fixture is judged against more than another reader.
"""

from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped, import-not-found, unused-ignore]
import numpy as np
import pandas as pd  # type: ignore[import-untyped, import-not-found, unused-ignore]
import pyarrow as pa  # type: ignore[import-untyped, import-not-found, unused-ignore]
import pyarrow.parquet as pq  # type: ignore[import-untyped, import-not-found, unused-ignore]

FIXTURES = Path(__file__).parent / "fixtures"
WHOLE = (np.arange(20).reshape(5, 4) * 7 + 3) % 23
REAL = ((WHOLE - 11) / 4 + 0.125).astype(np.float32)
LABELS = ["café", "salt, fine", "=1+1", "1990", 'say "hi"']
IDS = [70, 3, 2**62 + 1, 0, 12]


def path(group: str, name: str) -> Path:
    """A fixture's folder tells the tests what it holds."""
    (FIXTURES / group).mkdir(parents=True, exist_ok=True)
    return FIXTURES / group / name


def write_numpy() -> None:
    for dtype in ["<f2", "<f4", ">f4", "<f8", ">f8", "longdouble"]:
        name = dtype.replace("<", "little-").replace(">", "big-")
        np.save(path("real", f"{name}.npy"), REAL.astype(dtype))
    for dtype in ["i1", "u1", "<i2", ">u2", ">i4", "<u4", "<i8", ">u8"]:
        name = dtype.replace("<", "little-").replace(">", "big-")
        np.save(path("whole", f"{name}.npy"), WHOLE.astype(dtype))
    np.save(path("real", "fortran.npy"), np.asfortranarray(REAL))
    for major in (2, 3):
        with path("real", f"version-{major}.npy").open("wb") as file:
            np.lib.format.write_array(file, REAL, version=(major, 0))
    np.savetxt(path("real", "savetxt.txt"), REAL)
    np.savetxt(path("real", "savetxt-header.csv"), REAL, delimiter=",", header="a,b,c,d")
    np.save(path("other", "one-axis.npy"), WHOLE[0])
    np.save(path("other", "flags.npy"), np.array([True, False, True]))
    np.save(path("refused", "complex.npy"), REAL.astype(np.complex64))
    np.save(path("refused", "objects.npy"), np.array([[1], "a"], dtype=object))
    np.save(path("refused", "fields.npy"), np.zeros(2, dtype=[("x", "f4"), ("y", "f4")]))
    np.save(path("refused", "three-axes.npy"), REAL.reshape(5, 2, 2))
    np.save(path("refused", "nan-fortran.npy"), np.asfortranarray(np.where(WHOLE[3, 1] == WHOLE, np.nan, REAL)))
    np.save(path("refused", "overflow.npy"), np.array([[1.0], [1e300]]))


def write_hdf5() -> None:
    with h5py.File(path("real", "ann-benchmarks.hdf5"), "w") as file:
        file.attrs["distance"] = "angular"
        file["train"], file["test"] = REAL, REAL[:2].astype(np.float64)
        file["neighbors"], file["distances"] = WHOLE[:2].astype(np.int64), REAL[:2]
    with h5py.File(path("real", "chunked.h5"), "w", libver="latest") as file:
        file.create_dataset("embeddings", data=REAL.astype(">f2"), chunks=(2, 3), compression="gzip", shuffle=True)
        file["words"], file["ids"] = LABELS, IDS
    with h5py.File(path("refused", "two-matrices.h5"), "w") as file:
        file["a"], file["b"] = REAL, WHOLE
    with h5py.File(path("refused", "never-written.h5"), "w") as file:
        file.create_dataset("train", shape=(10**10, 128), dtype="f4", chunks=(1024, 128))


def write_parquet() -> None:
    def write(group: str, name: str, columns: dict[str, Any], **options: Any) -> None:
        pq.write_table(pa.table(columns), path(group, f"{name}.parquet"), store_schema=False, **options)

    rows = REAL.tolist()
    for codec in ["none", "snappy", "gzip", "lz4", "zstd"]:
        write("tagged", codec, {"id": IDS, "text": LABELS, "emb": rows}, compression=codec, row_group_size=3)
    write("real", "zstd-v2", {"v": rows}, compression="zstd", data_page_version="2.0")
    write("real", "fixed", {"v": pa.array(rows, pa.list_(pa.float32(), 4))})
    write("real", "large", {"v": pa.array(rows, pa.large_list(pa.float32()))}, use_compliant_nested_type=False)
    write("real", "half", {"v": pa.FixedSizeListArray.from_arrays(pa.array(REAL.astype("f2").ravel()), 4)})
    write("whole", "bytes", {"v": pa.array(WHOLE.tolist(), pa.list_(pa.uint8()))})
    write("refused", "null-row", {"v": [*rows[:3], None]}, row_group_size=2)
    write("refused", "null-value", {"v": [rows[0], [1.0, None, 2.0, 3.0]]})
    write("refused", "ragged", {"v": [*rows[:2], [1.0], rows[3]]})
    write("refused", "two-lists", {"a": rows, "b": rows})


def write_pandas() -> None:
    wide = pd.DataFrame(REAL)
    wide.to_csv(path("real", "pandas.csv"))
    wide.to_csv(path("real", "pandas-no-index.csv"), index=False)
    wide.to_csv(path("real", "pandas-german.csv"), sep=";", decimal=",", encoding="utf-8-sig")
    wide.to_csv(path("real", "pandas.csv.gz"), compression={"method": "gzip", "mtime": 0})
    wide.to_json(path("real", "pandas-wide.jsonl"), orient="records", lines=True)
    wide.rename(columns=str).set_axis([9, 4, 7, 1, 2]).to_parquet(path("real", "pandas-wide.parquet"))
    wide.set_axis(LABELS).to_csv(path("labelled", "pandas-utf16.tsv"), sep="\t", encoding="utf-16")
    wide.set_axis(LABELS).to_csv(path("refused", "cp1252.csv"), encoding="cp1252")
    wide.to_csv(path("refused", "index-without-header.csv"), header=False)
    arrays = pd.DataFrame({"id": IDS, "word": LABELS, "embedding": list(REAL)})
    arrays.to_csv(path("tagged", "pandas-arrays.csv"))
    arrays.to_parquet(path("tagged", "pandas.parquet"))
    arrays.to_json(path("tagged", "pandas.jsonl"), orient="records", lines=True)
    pd.DataFrame({"id": LABELS, "embedding": REAL.tolist()}).to_csv(path("labelled", "pandas-lists.csv"), index=False)
    pd.DataFrame({"v": [list(row) for row in REAL]}).to_csv(path("real", "pandas-scalars.csv"), index=False)
    pd.DataFrame({"v": [np.arange(2000.0)]}).to_csv(path("refused", "shortened.csv"), index=False)


if __name__ == "__main__":
    write_numpy()
    write_hdf5()
    write_parquet()
    write_pandas()
