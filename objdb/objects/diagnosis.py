"""Finding the path to a value that cannot be stored. This runs only after a failure."""

import operator
import pickle
import reprlib
from collections import UserDict, UserList, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from objdb.errors import ForbiddenClassError, UnstorableError
from objdb.objects import trees
from objdb.objects.fields import slots_of
from objdb.objects.native import Base, instance_dict

MAX_PATH = 200


class ForbiddenValueError(UnstorableError, ForbiddenClassError):
    """A commit would store what `allow` would refuse to load."""


class Subject(NamedTuple):
    """What was being stored: a persistent object, or a collection's value."""

    label: str
    value: object


def describe(value: object) -> str:
    cls = value.__class__
    module = "" if cls.__module__ == "builtins" else cls.__module__ + "."
    return f"a {module}{cls.__qualname__}"


def _children(value: Any) -> Iterator[tuple[str, object]]:
    is_leaf = isinstance(value, Base) and trees.is_leaf(type(value))
    is_bucket = is_leaf and hasattr(value, "items")
    if is_bucket or isinstance(value, dict | UserDict):
        for key, item in value.items():
            yield f"[{reprlib.repr(key)}]", item
            yield ".keys()", key
    elif isinstance(value, list | tuple | deque | UserList):
        for index, item in enumerate(value):
            yield f"[{index}]", item
    elif isinstance(value, set | frozenset) or is_leaf:
        for item in value:
            yield "{...}", item
    if isinstance(value, type | FunctionType | ModuleType):
        return
    with suppress(AttributeError, TypeError):
        attributes = instance_dict(value) if isinstance(value, Base) else vars(value)
        for name, item in attributes.items():
            if not (isinstance(value, Base) and name.startswith("_v_")):
                yield f".{name}", item
    for name, slot in slots_of(type(value)).items():
        with suppress(AttributeError):
            yield f".{name}", slot.__get__(value)


def _walk(subject: Subject) -> Iterator[tuple[str, Any]]:
    """The subject and all the values in it, nearest first."""
    queue, seen = deque([subject[:]]), {id(subject.value): subject.value}
    while queue:
        path, value = queue.popleft()
        yield path, value
        if isinstance(value, Base) and value is not subject.value:
            continue
        for step, child in _children(value):
            if id(child) not in seen:
                seen[id(child)] = child
                longer = path + step if len(path) < MAX_PATH else path.removesuffix("…") + "…"
                queue.append((longer, child))


def refuse(subject: Subject, is_culprit: Callable[[Any], bool], why: object) -> UnstorableError:
    path, value = subject
    for inner_path, inner in _walk(subject):  # the innermost, since a culprit fails its holders
        if inner_path.startswith(path) and is_culprit(inner):
            path, value = inner_path, inner
    kind = ForbiddenValueError if isinstance(why, ForbiddenClassError) else UnstorableError
    return kind(f"cannot store {path} ({describe(value)}): {why}")


class _Witness(pickle.Pickler):
    """Notes the last values that pickle was about to take apart."""

    def __init__(self) -> None:
        super().__init__(self, 5)
        self.last: deque[object] = deque(maxlen=4)

    def write(self, data: object) -> None:
        """The output is of no use."""

    def persistent_id(self, obj: object) -> int | None:
        return 0 if isinstance(obj, Base) else None

    def reducer_override(self, obj: object) -> Any:
        self.last.append(obj)
        return NotImplemented


def unpicklable(subject: Subject, state: object, error: Exception) -> UnstorableError:
    witness = _Witness()
    with suppress(Exception):
        witness.dump(state)
    paths = {id(value): path for path, value in _walk(subject)}
    culprit = next((v for v in reversed(witness.last) if id(v) in paths), subject.value)
    path = paths[id(culprit)]
    _, dot, attribute = path.removeprefix(subject.label).partition(".")
    defined = culprit if isinstance(culprit, type | FunctionType) else type(culprit)
    if "<locals>" in defined.__qualname__ or defined.__name__ == "<lambda>":
        remedy = "define it with a name at the top level of a module"
    elif (
        isinstance(subject.value, Base)
        and path == subject.label + dot + attribute
        and (attribute.isidentifier())
    ):
        remedy = f"name the attribute _v_{attribute} to keep it in memory only"
    else:
        remedy = "store something else, or leave it out in __getstate__"
    return UnstorableError(f"cannot store {path} ({describe(culprit)}): {error}; {remedy}")


def check_keys(subject: Subject, state: object) -> None:
    """Loading a dict or set hashes its keys, and a ghost's attributes are not there yet."""
    for _, holder in _walk(Subject("", [state])):
        if not isinstance(holder, Base) and (keys := _hashed_by_value(holder)):
            why = (
                f"{describe(keys[0])} is a key or member of it, and a persistent object can be one "
                "only if it hashes by identity; remove its __hash__ and __eq__ (eq=False for a "
                "dataclass), or key by an attribute"
            )
            raise refuse(subject, partial(operator.is_, holder), why)


def _hashed_by_value(holder: object) -> list[Base]:
    keys = list(holder) if isinstance(holder, dict | set | frozenset) else []
    for key in keys:
        if isinstance(key, tuple | frozenset):
            keys.extend(key)
    return [
        key for key in keys if isinstance(key, Base) and type(key).__hash__ is not Base.__hash__
    ]
