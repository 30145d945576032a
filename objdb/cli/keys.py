"""Finding the part of a value that a typed key names."""

import ast
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, time
from decimal import Decimal
from itertools import chain, islice, product
from typing import Any
from uuid import UUID

from objdb.cli.outline import (
    NO_KEY,
    Attribute,
    Outline,
    Outliner,
    Part,
    attributes_of,
    entries_of,
)
from objdb.collections.key_types import NONE, PATH_CLASSES, PathKey
from objdb.maintenance.pickles.standard_types import sort_key, to_standard
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.storage.protocol import Version

# Each fraction in a tuple may be a float or a Decimal, which doubles the candidates.
MAX_CANDIDATES = 64

_TOKEN = re.compile(r"""b?'(?:\\.|[^\\'])*'|b?"(?:\\.|[^\\"])*"|[(),]|[^(),\s][^(),]*""")
# The name of a zone can be dropped, since the offset before it fixes the instant.
_ZONE_NAME = re.compile(r"(?<=[+-]\d\d:\d\d) [A-Za-z][\w/+-]*$")
_CLASS_NAME = re.compile(r"[^\W\d][\w.]*")
_NOT_THAT_TYPE = (ValueError, TypeError, SyntaxError, ArithmeticError, RecursionError)
# Parsing always recovers a key of these types from its printed form.
_PARSED_TYPES = (str, bytes, int, bool, float, Decimal, UUID, date)


def find_part(snapshot: Version, value: Any, typed: str) -> Any:
    """Return the part of `value` under the typed key, index or attribute, or raise KeyError."""
    outliner = Outliner(snapshot, width=len(typed) + 2)  # a key that matches is not cut short
    outline = outliner.outline(value, inline=False)
    if re.fullmatch(r"-[0-9]{1,18}", typed) and -len(outline.sequence) <= int(typed) < 0:
        return outline.sequence[int(typed)]
    candidates = [typed, *_parse_key(typed)]
    matches = []
    for key, part in _likely_parts(outline, candidates):
        rank = _rank(key, candidates)
        if rank == 0:
            return part
        if outliner.label(key) == typed:
            matches.append((0, part))
        elif rank is not None:
            matches.append((rank, part))
    if matches:
        return min(matches, key=lambda match: match[0])[1]
    if outline.stored and _needs_scan(outline.stored):
        for key, part in _keyed(outline.parts):
            if outliner.label(key) == typed:
                return part
    raise KeyError(typed)


def _keyed(parts: Iterable[Part]) -> Iterator[Part]:
    """Give each member of a set itself as its key."""
    return ((part if key is NO_KEY else key, part) for key, part in parts)


def _rank(key: Any, candidates: list[Any]) -> int | None:
    with suppress(TypeError, ValueError, ArithmeticError):
        return candidates.index(key if key is None or type(key) is Attribute else sort_key(key))
    return None


def _likely_parts(outline: Outline, candidates: list[Any]) -> Iterable[Part]:
    """Return all parts, except that of a tree only the leaves that could hold a candidate."""
    stored = outline.stored
    if not (stored and stored.tree):
        return _keyed(outline.parts)
    leaves = {}
    for candidate in candidates:
        with suppress(TypeError, ArithmeticError):  # it does not compare with the tree's keys
            if leaf := stored.leaf_for(candidate):
                leaves[leaf.oid] = leaf
    return _keyed(chain(attributes_of(stored.state), entries_of(stored, leaves.values())))


def _needs_scan(stored: StoredObject) -> bool:
    """Tell whether a tree may hold a key that prints as typed, but that parsing did not find."""
    leaf = next(stored.leaves(), None)
    return leaf is not None and any(
        type(to_standard(key)) not in _PARSED_TYPES for key in leaf.keys
    )


def _parse_key(typed: str) -> list[Any]:
    """Return the values other than itself that the text may stand for, the likeliest first."""
    candidates = list(_parse_scalar(typed))
    if typed.endswith(")"):
        with suppress(RecursionError):
            tokens = deque([*_TOKEN.findall(typed), ")"])
            wrapped = _parse_tuple(tokens)
            candidates += [parts[0] for parts in wrapped if len(parts) == 1 and not tokens]
    return [*candidates, PathKey("Path", typed)]


def _parse_scalar(text: str) -> Iterator[Any]:
    parsers: list[Callable[[str], Any]] = [ast.literal_eval, Decimal, UUID, date.fromisoformat]
    for parse in parsers:
        with suppress(*_NOT_THAT_TYPE):
            yield parse(text)
    for cls in (datetime, time):
        with suppress(ValueError):
            yield cls.fromisoformat(_ZONE_NAME.sub("", text))


def _parse_tuple(tokens: deque[str]) -> list[Any]:
    """Consume tokens up to the closing parenthesis, and return the tuples they may stand for."""
    items: list[list[Any]] = []
    while tokens:
        token = tokens.popleft()
        if token == ")":
            return list(islice(product(*items), MAX_CANDIDATES))
        if token == "(":
            items.append(_parse_tuple(tokens))
        elif tokens and tokens[0] == "(" and _CLASS_NAME.fullmatch(token):
            tokens.popleft()
            items.append(list(_parse_call(token, _parse_tuple(tokens))))
        elif token != ",":
            values = [NONE if each is None else each for each in _parse_scalar(token.strip())]
            is_inexact = len(values) > 1 and type(values[0]) is float and values[0] != values[1]
            items.append(values[: 2 if is_inexact else 1])
    return []


def _parse_call(name: str, candidates: list[Any]) -> Iterator[Any]:
    """Yield what `name(...)` may sort as, if it is a path, an enum's member or a named tuple."""
    for arguments in candidates:
        if name in PATH_CLASSES and list(map(type, arguments)) == [str]:
            yield PathKey(name, *arguments)
            continue
        if len(arguments) == 1:
            yield arguments[0]
        yield arguments
