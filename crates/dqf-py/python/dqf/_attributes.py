"""Turns the containers that attributes come in into plain lists, without importing their libraries."""

from collections.abc import Iterable, Mapping, Set
from typing import Any, TypeAlias

import numpy as np

# A dict of columns, a DataFrame, an Arrow table, or a dict for each row. The tables share no type.
AttributesLike: TypeAlias = Any
Condition: TypeAlias = Mapping[str, Any]
Columns: TypeAlias = list[tuple[str, list[Any]]]
Rows: TypeAlias = list[dict[str, Any]]


def as_attributes(given: AttributesLike, rows: int, is_single: bool) -> tuple[Columns, Rows]:
    """The attributes of a batch, as columns or as rows. For a single vector or id, a dict is its row."""
    if isinstance(given, Mapping):
        if is_single:
            return [], [_row(given, 0)]
        return [(_name(name), _column(name, values, rows)) for name, values in given.items()], []
    if (columns := _columns_of_table(given)) is not None:
        names = [name for name, _ in columns]
        if len(set(names)) < len(names):
            raise ValueError(f"attributes has two columns named {max(names, key=names.count)!r}")
        return [(_name(name), _column(name, values, rows)) for name, values in columns], []
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Set):
        raise ValueError(f"attributes must be a dict of columns, a table or a dict for each row, not {given!r:.60}")
    listed = [_row(row, position) for position, row in enumerate(_listed(given))]
    if len(listed) != rows:
        raise ValueError(f"attributes has {len(listed)} rows, but there are {rows} vectors or ids")
    return [], listed


def plain(value: Any) -> Any:
    """A value of NumPy, pandas or Arrow, or an unusual container, as Python's own. Anything else is left as it is."""
    if isinstance(value, np.generic | np.ndarray):
        # A date would become a bare count of some unit, which no filter could be sure of.
        return value if value.dtype.kind in "mM" else value.tolist()
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "as_py"):
        return value.as_py()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set | range) or hasattr(value, "to_pylist") or hasattr(value, "to_list"):
        return _listed(value)
    return value


def _columns_of_table(given: Any) -> list[tuple[Any, Any]] | None:
    if hasattr(given, "column_names") and hasattr(given, "columns"):
        return list(zip(given.column_names, given.columns, strict=True))
    if hasattr(given, "columns"):
        return [(name, given[name]) for name in given.columns]
    if isinstance(given, np.ndarray) and given.dtype.names:
        return [(name, given[name]) for name in given.dtype.names]
    return None


def _column(name: str, values: Any, rows: int) -> list[Any]:
    if isinstance(values, Set | Mapping):
        raise ValueError(f"attribute {name!r} must have its values in the order of the rows, not in a set or a dict")
    if not isinstance(values, Iterable) or isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0:
        return [values] * rows
    return _listed(values)


def _listed(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.dtype.kind not in "mM":
        return values.tolist()
    for method in ("to_pylist", "to_list"):
        if hasattr(values, method):
            return getattr(values, method)()
    return list(values)


def _row(row: object, position: int) -> dict[str, Any]:
    if row is None:
        return {}
    if not isinstance(row, Mapping):
        raise ValueError(f"row {position} of attributes must be a dict, not {row!r:.60}")
    return {_name(name): value for name, value in row.items()}


def _name(name: object) -> str:
    if not isinstance(name, str):
        raise ValueError(f"an attribute's name must be a string, not {name!r:.60}")
    return name
