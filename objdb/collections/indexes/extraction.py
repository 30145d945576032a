"""From a value to its index keys."""

import functools
from collections import UserDict, UserList
from collections.abc import Callable
from itertools import product
from operator import attrgetter, itemgetter
from types import MemberDescriptorType
from typing import Any

from objdb.collections.base import Collection
from objdb.collections.key_encoding import encode_key, tag_offsets
from objdb.collections.keys import SIMPLE_KEYS, ObjectKey, checked_key
from objdb.errors import BadKeyError, Error
from objdb.objects.fields import cached_properties_of, slots_of
from objdb.objects.native import Base, PersistentBase
from objdb.storage.deferred import inspect
from objdb.storage.values import Oid

NONE_TAG = 1
MAX_ENTRIES = 100_000  # of one value in one index; several lists multiply

OidOf = Callable[[Base], Oid]


class ExtractionError(Exception):
    """Says why a value has no index key. The caller adds which index and which value."""


def _is_computed(cls: type, attribute: str) -> bool:
    """Whether code of the class's own produces the attribute, so that any change may affect it."""
    found = inspect.getattr_static(cls, attribute, None)
    if isinstance(found, MemberDescriptorType) or issubclass(cls, dict | UserDict):
        return False
    has_hook = hasattr(cls, "__getattr__") or inspect.isfunction(cls.__getattribute__)
    return hasattr(found, "__get__") or has_hook


is_computed: Callable[[type, str], bool] = functools.lru_cache(4096)(_is_computed)


def may_change_unseen(cls: type, attributes: frozenset[str]) -> bool:
    """Whether the C code cannot tell from an instance's assignments and shadow if these changed."""
    if not issubclass(cls, PersistentBase) or issubclass(cls, dict | UserDict):
        return True
    return any(is_computed(cls, name) or name in slots_of(cls) for name in attributes)


def _read(value: Any, attribute: str) -> Any:
    kind = type(value)
    if issubclass(kind, dict | UserDict):
        if attribute not in value:
            raise ExtractionError(f"it has no key {attribute!r}")
        return value[attribute]
    if is_computed(kind, attribute):
        if attribute in cached_properties_of(kind):
            raise ExtractionError(f"{attribute} is cached, and would go stale; make it a property")
        if issubclass(kind, Collection):
            raise ExtractionError(f"{attribute} may be computed from the entries of a collection")
    try:
        return getattr(value, attribute)
    except (Error, MemoryError):
        raise
    except AttributeError as error:
        raise ExtractionError(f"it has no attribute {attribute!r} ({error})") from error
    except Exception as error:
        raise ExtractionError(f"its {attribute} raised {error!r}") from error


def _members(component: Any) -> Any:
    kind = type(component)
    if kind in SIMPLE_KEYS:
        return (component,)
    if issubclass(kind, Base) and (issubclass(kind, UserList) or hasattr(kind, "isdisjoint")):
        raise ExtractionError(
            f"the members of a {kind.__name__} belong to another persistent object; "
            "use a plain list or set"
        )
    return component if issubclass(kind, list | set | frozenset) else (component,)


def keys_of(value: Any, attributes: tuple[str, ...]) -> list[Any]:
    """Its index keys as the program knows them. They may repeat."""
    if len(attributes) == 1:
        return list(_members(_read(value, attributes[0])))
    components = [_members(_read(value, attribute)) for attribute in attributes]
    if functools.reduce(int.__mul__, map(len, components)) > MAX_ENTRIES:
        raise ExtractionError(f"its lists combine to more than {MAX_ENTRIES:,} entries")
    return list(product(*components))


def stored_form(key: Any, oid_of: OidOf) -> Any:
    """The index key as it is encoded, or BadKeyError."""
    if key is None or type(key) in SIMPLE_KEYS:
        return key
    try:
        return checked_key(key)
    except BadKeyError:
        return checked_key(_by_identity(key, oid_of, 0))


def _by_identity(key: Any, oid_of: OidOf, depth: int) -> Any:
    if issubclass(type(key), Base):
        return ObjectKey(oid_of(key))
    if isinstance(key, tuple) and depth < 100:
        return tuple([_by_identity(part, oid_of, depth + 1) for part in key])
    return key


def encoded_keys(value: Any, attributes: tuple[str, ...], oid_of: OidOf) -> dict[bytes, Any]:
    """Its distinct index keys in their stored form, by their encodings."""
    try:
        keys = [stored_form(key, oid_of) for key in keys_of(value, attributes)]
    except BadKeyError as error:
        raise ExtractionError(str(error)) from None
    return {encode_key(key): key for key in keys}


def _plain_reader(cls: type, attributes: tuple[str, ...]) -> Callable[[Any], Any] | None:
    if issubclass(cls, dict):
        return itemgetter(*attributes) if cls is dict else None
    if issubclass(cls, UserDict) or any("." in n or is_computed(cls, n) for n in attributes):
        return None
    return attrgetter(*attributes)


_plain_readers: Callable[[type, tuple[str, ...]], Any] = functools.lru_cache(4096)(_plain_reader)


def simple_key(value: Any, attributes: tuple[str, ...]) -> tuple[Any, object] | None:
    """The common case, quickly: its one index key and the types in that, if all are simple."""
    try:
        key = _plain_readers(type(value), attributes)(value)
    except (TypeError, AttributeError, KeyError):
        return None
    if len(attributes) == 1:
        return (key, type(key)) if type(key) in SIMPLE_KEYS else None
    types = tuple(map(type, key))
    return (key, types) if SIMPLE_KEYS.issuperset(types) else None


def simple_keys(values: list[Any], attributes: tuple[str, ...]) -> tuple[list[Any], object] | None:
    """The same for many values of one class, if their keys have the same types."""
    if (first := simple_key(values[0], attributes)) is None:
        return None
    try:
        keys = list(map(_plain_readers(type(values[0]), attributes), values))
    except (TypeError, AttributeError, KeyError):
        return None
    columns = [keys] if len(attributes) == 1 else zip(*keys, strict=True)
    return (keys, first[1]) if all(len(set(map(type, each))) == 1 for each in columns) else None


def is_constant(value: Any, attributes: tuple[str, ...]) -> bool:
    """Whether its index keys can change only by an assignment to it."""
    return not isinstance(value, dict | UserDict) and not any(
        is_computed(type(value), name) or isinstance(getattr(value, name), list | set)
        for name in attributes
    )


def holds_none(key: Any, encoded: bytes) -> bool:
    return NONE_TAG in encoded and any(encoded[at] == NONE_TAG for at in tag_offsets(key))
