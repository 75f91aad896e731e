"""Turns what users pass into the arrays that the index reads, and refuses what it would misread."""

from collections.abc import Iterable, Iterator, Mapping, MappingView, Sequence, Set
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float32]
Ids: TypeAlias = NDArray[np.int64]
IdsLike: TypeAlias = ArrayLike | Iterable[int]
Found: TypeAlias = tuple[Ids, Floats]

MAX_ID = 2**63 - 1


def as_vectors(given: ArrayLike, name: str) -> Floats:
    """One vector or a matrix as aligned float32 in row order, copied only if it is not that already."""
    if hasattr(given, "toarray"):
        raise ValueError(f"{name} is sparse, but the index takes dense vectors; call toarray() first")
    array = _as_array(given, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have the shape (n, dim) or (dim,), not {array.shape}")
    if array.dtype.kind not in "biuf" and not (array.dtype == object and all(isinstance(x, Real) for x in array.flat)):
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    # A value too large for float32 becomes infinite, which the index refuses by row.
    with np.errstate(over="ignore"):
        return np.require(array, np.float32, ["C", "A"])


def as_ids(given: IdsLike, name: str) -> Ids:
    """Ids as int64 in the shape given. Floats and boolean masks are refused, since a cast would change their sense."""
    listed = list(given) if isinstance(given, Set | Mapping | MappingView | Iterator) else given
    array = _as_array(listed, name)
    if array.size and array.dtype.kind != "i":
        if array.dtype.kind == "b":
            raise ValueError(f"{name} must hold ids, not booleans; numpy.flatnonzero turns a mask into row numbers")
        if array.dtype.kind != "u" or array.max() > MAX_ID:
            # NumPy turns a list of mixed integer types into floats, so look at the items as they were given.
            array = np.asarray(listed, object)
            for position, item in enumerate(array.flat):
                if not isinstance(item, int | np.integer) or not -MAX_ID <= int(item) <= MAX_ID:
                    raise ValueError(f"{name} must hold integers up to 2**63 - 1, but item {position} is {item!r}")
    return np.require(array, np.int64, ["C", "A"])


def as_labels(given: Iterable[str], name: str) -> list[str]:
    """Labels as a list. A lone string is one label."""
    labels = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    for position, label in enumerate(labels):
        if not isinstance(label, str):
            raise ValueError(f"{name} must be strings, but item {position} is {label!r}")
        # A lone surrogate cannot be stored; this raises a ValueError that shows it.
        label.encode()
    return [str(label) for label in labels]


def nested(items: Sequence[object], shape: Sequence[int]) -> Any:
    """A flat list as lists nested to `shape`."""
    return np.array(items, object).reshape(shape).tolist()


def _as_array(given: object, name: str) -> NDArray[Any]:
    if isinstance(given, np.ndarray) and type(given) is not np.ndarray and np.ma.is_masked(given):
        raise ValueError(f"{name} has masked values; fill or drop them first")
    try:
        return np.asarray(given)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
