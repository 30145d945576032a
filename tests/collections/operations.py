"""Every operation on a collection, made on the real thing and on a model of plain dicts."""

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import objdb

KEYS = range(12)
LONG = "long" * 300  # takes a record of its own
VALUES = [0, 1, 1.0, True, [], [1], [LONG], LONG]
MAP_KINDS = [
    *("get", "contains", "put", "put", "put", "delete", "pop", "popitem", "setdefault", "append"),
    *("len", "bool", "keys", "items", "append_in_scan", "range_len", "range_bool", "clear"),
]
SET_KINDS = ["contains", "put", "put", "discard", "discard", "delete", "len", "bool", "keys"]
ACTIONS = [
    *(("map", kind) for kind in MAP_KINDS * 2),
    *(("set", kind) for kind in [*SET_KINDS * 2, "popitem", "clear"]),
    *(("nested", kind) for kind in ("get", "put", "append", "pop", "len", "items")),
    *(("counter", kind) for kind in ("add", "add", "value")),
    ("outer", "replace"),
    *(("transaction", kind) for kind in ("savepoint", "rollback") * 3),
]


class Operation(NamedTuple):
    action: tuple[str, str]
    key: int
    value: object
    low: int | None
    high: int | None
    excludemin: bool
    excludemax: bool
    reverse: bool
    limit: int | None  # how many items a scan takes

    def covers(self, key):
        above = self.low is None or key > self.low or (key == self.low and not self.excludemin)
        below = self.high is None or key < self.high or (key == self.high and not self.excludemax)
        return above and below


BOUNDS, FLAGS = [*[None] * 6, *KEYS], [False, True]
CHOICES = (ACTIONS, KEYS, VALUES, BOUNDS, BOUNDS, FLAGS, FLAGS, FLAGS, [1, 1, 2, 3, None])


def own(value):
    return list(value) if isinstance(value, list) else value


def perform(tx, savepoints, held, operation):
    """On the database. Returns a repr, which unlike == tells 1 from 1.0 and True."""
    (target, kind), key, value = operation[:3]
    if kind == "savepoint":
        savepoints.append(tx.savepoint())
    elif kind == "rollback":
        del savepoints[key % len(savepoints) + 1 if savepoints else 0 :]
        if savepoints:
            savepoints[-1].rollback()
    elif kind == "replace":
        tx.root["outer"]["nested"] = objdb.Map({key: own(value)})
    else:
        collection = tx.root["outer"]["nested"] if target == "nested" else tx.root[target]
        try:
            return repr(_on_collection(collection, held, operation))
        except KeyError:
            return "KeyError"
    return "None"


def _on_collection(it, held, operation):
    (target, kind), key, value, *bounds, reverse, limit = operation
    is_set = target == "set"

    def append(found):
        if isinstance(found, list):
            found.append(key)
            if reverse:  # whether the program still holds it makes a difference inside
                held.append(found)
        return found

    return {
        "get": lambda: it[key],
        "contains": lambda: key in it,
        "put": lambda: it.add(key) if is_set else it.__setitem__(key, own(value)),
        "discard": lambda: it.discard(key),
        "delete": lambda: it.remove(key) if is_set else it.__delitem__(key),
        "pop": lambda: it.pop(key),
        "popitem": lambda: (it.pop(), None) if is_set else it.popitem(),
        "setdefault": lambda: it.setdefault(key, own(value)),
        "append": lambda: append(it[key]),
        "len": lambda: len(it),
        "bool": lambda: bool(it),
        "keys": lambda: list(islice(it.keys(*bounds, reverse=reverse), limit)),
        "items": lambda: list(islice(it.items(*bounds, reverse=reverse), limit)),
        "append_in_scan": lambda: [
            append(found) for found in islice(it.values(*bounds, reverse=reverse), limit)
        ],
        "range_len": lambda: len(it.keys(*bounds)),
        "range_bool": lambda: bool(it.keys(*bounds, reverse=reverse)),
        "clear": lambda: it.clear(),
        "add": lambda: it.add(key - 3),
        "value": lambda: it.value,
    }[kind]()


class Model:
    """One transaction run alone on `state`, a dict of dicts whose values are never changed.

    It notes which keys the rules let it conflict over, as (collection, key).
    """

    def __init__(self, state, name):
        self.state = {target: dict(contents) for target, contents in state.items()}
        self.written = set()
        self.values_read, self.presence_read = set(), set()
        self._savepoints = []
        self._name, self._made = name, 0

    def perform(self, operation):
        (target, kind), key, value = operation[:3]
        if kind == "savepoint":
            self._savepoints.append(self._copy(self.state, self.written))
        elif kind == "rollback":
            if self._savepoints:
                del self._savepoints[key % len(self._savepoints) + 1 :]
                self.state, self.written = self._copy(*self._savepoints[-1])
        elif kind == "replace":
            self._made += 1
            nested = f"nested {self._name}.{self._made}"
            self.state[nested] = {key: value}
            self._put("outer", "nested", nested)
        elif kind == "add":
            self.state["counter"]["value"] += key - 3
        elif kind == "value":
            return repr(self.state["counter"]["value"])
        else:
            if target == "nested":
                target = self._get("outer", "nested")
            try:
                return repr(self._on_keys(target, operation))
            except KeyError:
                return "KeyError"
        return "None"

    @staticmethod
    def _copy(state, written):
        return {target: dict(contents) for target, contents in state.items()}, set(written)

    def _on_keys(self, target, operation):
        (_, kind), key, value = operation[:3]
        contents = self.state[target]
        everything = operation._replace(low=None, high=None, reverse=False, limit=None)
        match kind:
            case "get":
                return self._get(target, key)
            case "contains":
                self._note(self.presence_read, target, key)
                return key in contents
            case "put":
                self._put(target, key, None if target == "set" else value)
            case "discard":
                self._delete(target, key)
            case "delete":
                self._note(self.presence_read, target, key)
                self._delete(target, key, contents[key])
            case "pop":
                return self._delete(target, key, self._get(target, key))
            case "popitem":
                for first in self._scan(target, everything._replace(limit=1)):
                    return first, self._delete(target, first, self._get(target, first))
                raise KeyError
            case "setdefault":
                with suppress(KeyError):
                    return self._get(target, key)
                self._put(target, key, value)
                return value
            case "append":
                return self._append(target, key, self._get(target, key), key)
            case "keys":
                return self._scan(target, operation)
            case "items":
                return [(k, contents[k]) for k in self._scan(target, operation, values=True)]
            case "append_in_scan":
                found = self._scan(target, operation, values=True)
                return [self._append(target, k, contents[k], key) for k in found]
            case "range_len" if operation.low is not None or operation.high is not None:
                return len(self._scan(target, operation._replace(limit=None)))
            case "range_bool" if operation.low is not None or operation.high is not None:
                return bool(self._scan(target, operation._replace(limit=1)))
            # These read no key: they may conflict only if a serial run answers differently.
            case "len" | "range_len":
                return len(contents)
            case "bool" | "range_bool":
                return bool(contents)
            case "clear":
                for found in self._scan(target, everything):
                    self._delete(target, found)
        return None

    def _note(self, reads, target, key):
        if (target, key) not in self.written:
            reads.add((target, key))

    def _get(self, target, key):
        self._note(self.values_read, target, key)
        return self.state[target][key]

    def _put(self, target, key, value):
        self.state[target][key] = value
        self.written.add((target, key))

    def _delete(self, target, key, result=None):
        self.state[target].pop(key, None)
        self.written.add((target, key))
        return result

    def _append(self, target, key, value, item):
        if isinstance(value, list):
            self._put(target, key, value := [*value, item])
        return value

    def _scan(self, target, operation, values=False):
        found, reads = [], self.values_read if values else self.presence_read
        for key in sorted(filter(operation.covers, KEYS), reverse=operation.reverse):
            if len(found) == operation.limit:
                break
            reads.add((target, key))
            if key in self.state[target]:
                found.append(key)
        return found
