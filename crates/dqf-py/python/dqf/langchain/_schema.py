"""Metadata as attributes of the index, and filters as conditions on those.

An attribute holds one kind of value, and a key of the metadata may hold any. So a key has an attribute for each kind:
"number:year", "string:year". A filter that attributes cannot judge just as Python does is left to Python.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dqf.langchain._filter import LISTS, native

# The index's limits on attributes, and what it counts for an element of a list beside its text.
_MOST_ATTRIBUTES = 1024
_MOST_BYTES = 65_536
_ELEMENT_BYTES = 9
_NOTHING: dict[str, Any] = {"$or": []}


class _NeedsPython(Exception):
    """A value that no attribute can stand for."""


@dataclass(frozen=True)
class Schema:
    """What the documents so far have held."""

    attributes: frozenset[str] = frozenset()
    keys_with_lists: frozenset[str] = frozenset()
    keys_for_python: frozenset[object] = frozenset()

    def extended(self, metadatas: Iterable[Mapping[Any, Any]]) -> tuple["Schema", list[dict[str, Any]]]:
        """The schema once these are added, and the attributes of each."""
        attributes, with_lists, for_python = set(self.attributes), set(self.keys_with_lists), set(self.keys_for_python)
        rows = []
        for metadata in metadatas:
            row: dict[str, Any] = {}
            for key, value in metadata.items():
                try:
                    own = _attributes(key, value)
                    if len(attributes) + len(own.keys() - attributes) > _MOST_ATTRIBUTES:
                        raise _NeedsPython
                except _NeedsPython:
                    for_python.add(key)
                    continue
                attributes.update(own)
                row.update(own)
                if isinstance(value, LISTS):
                    with_lists.add(key)
            rows.append(row)
        return Schema(frozenset(attributes), frozenset(with_lists), frozenset(for_python)), rows

    def condition(self, given: object) -> dict[str, Any] | None:
        """A well-formed filter as a `where`, if attributes can judge it."""
        try:
            return self._filter(given)
        except _NeedsPython:
            return None

    def _filter(self, given: object) -> dict[str, Any]:
        if callable(given) or not isinstance(given, Mapping):
            raise _NeedsPython
        return _joined("$and", [self._clause(key, condition) for key, condition in given.items()])

    def _clause(self, key: object, condition: Any) -> dict[str, Any]:
        if type(key) is not str or key in self.keys_for_python:
            raise _NeedsPython
        if key in ("$and", "$or"):
            return _joined(key, [self._filter(part) for part in condition])
        if key == "$not":
            return {"$not": self._filter(condition)}
        if not isinstance(condition, Mapping) or not condition:
            return self._comparison(key, "$eq", condition)
        return _joined("$and", [self._comparison(key, operator, operand) for operator, operand in condition.items()])

    def _comparison(self, key: str, operator: str, operand: Any) -> dict[str, Any]:
        if operator in ("$ne", "$nin"):
            return {"$not": self._comparison(key, "$eq" if operator == "$ne" else "$in", operand)}
        if operator == "$eq" and isinstance(operand, LISTS) and key in self.keys_with_lists:
            raise _NeedsPython
        if operator not in ("$eq", "$in"):
            kind, bound = _typed(operand)
            name = f"{kind}:{key}"
            return {name: {operator: bound}} if kind != "null" and name in self.attributes else _NOTHING
        choices = _by_attribute(key, operand if isinstance(operand, LISTS) else [operand])
        return _joined("$or", [{name: {"$in": values}} for name, values in choices.items() if name in self.attributes])


def _joined(junction: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
    return parts[0] if len(parts) == 1 else {junction: parts}


def _attributes(key: object, value: Any) -> dict[str, list[Any]]:
    if type(key) is not str or _size(key) > _MOST_BYTES // 2:
        raise _NeedsPython
    elements = value if isinstance(value, LISTS) else [value]
    # No string, number or None equals a dict or NaN, or is ordered with one.
    comparable = [
        each for each in elements if type(each) is not dict and not (type(each) is float and math.isnan(each))
    ]
    if sum(_ELEMENT_BYTES + _size(each) for each in comparable) > _MOST_BYTES:
        raise _NeedsPython
    return _by_attribute(key, comparable)


def _by_attribute(key: str, values: Iterable[Any]) -> dict[str, list[Any]]:
    grouped: dict[str, list[Any]] = {}
    for kind, value in map(_typed, values):
        grouped.setdefault(f"{kind}:{key}", []).append(value)
    return grouped


def _typed(value: Any) -> tuple[str, Any]:
    """The kind of a value, and what is stored for it. In Python, True equals 1. A subclass may compare in any way."""
    value = native(value)
    if type(value) is str:
        return "string", value
    if type(value) in (int, bool) and -(2**63) <= value < 2**63:
        return "number", int(value)
    if type(value) is float and math.isfinite(value):
        return "number", value
    if value is None:
        return "null", True
    raise _NeedsPython


def _size(value: object) -> int:
    try:
        return len(value.encode()) if isinstance(value, str) else 0
    except UnicodeEncodeError:
        raise _NeedsPython from None
