"""Metadata filters, in the MongoDB-like form that other LangChain stores take."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from langchain_core.documents import Document

Test: TypeAlias = Callable[[Document], bool]
Filter: TypeAlias = Mapping[str, Any] | Test

_ABSENT = object()
_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "$eq": operator.eq,
    "$ne": operator.ne,
    "$gt": operator.gt,
    "$gte": operator.ge,
    "$lt": operator.lt,
    "$lte": operator.le,
    "$in": lambda value, choices: value in choices,
    "$nin": lambda value, choices: value not in choices,
}


def compile_filter(given: Filter) -> Test:
    """A function that tells whether a document passes. A malformed filter is refused before any is tested."""
    if callable(given):
        return given
    if not isinstance(given, Mapping):
        raise ValueError(f"a filter must be a dict or a function of a Document, not {given!r}")
    tests = [_clause(key, condition) for key, condition in given.items()]
    return lambda document: all(test(document) for test in tests)


def _clause(key: str, condition: Any) -> Test:
    if key in ("$and", "$or"):
        parts, combine = [compile_filter(part) for part in _listed(key, condition)], all if key == "$and" else any
        return lambda document: combine(part(document) for part in parts)
    if key == "$not":
        negated = compile_filter(condition)
        return lambda document: not negated(document)
    if str(key).startswith("$"):
        raise ValueError(f"unknown filter operator {key!r}; filters combine by $and, $or and $not")
    if not isinstance(condition, Mapping) or not condition:
        return _comparison(key, "$eq", condition)
    tests = [_comparison(key, name, operand) for name, operand in condition.items()]
    return lambda document: all(test(document) for test in tests)


def _comparison(key: str, name: str, operand: Any) -> Test:
    if name not in _COMPARISONS:
        raise ValueError(f"unknown filter operator {name!r} on {key!r}; use one of {', '.join(_COMPARISONS)}")
    compare = _COMPARISONS[name]
    if name in ("$in", "$nin"):
        operand = _listed(name, operand)

    def test(document: Document) -> bool:
        try:
            return compare(document.metadata.get(key, _ABSENT), operand)
        except TypeError:
            # An absent value, or one of another type, is neither greater nor less.
            return False

    return test


def _listed(name: str, operand: Any) -> list[Any]:
    if not isinstance(operand, list | tuple | set | frozenset):
        raise ValueError(f"{name} takes a list, not {operand!r}")
    return list(operand)
