"""objdb.Index and objdb.Unique, and what they give on an instance of their Map."""

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from itertools import islice
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NoReturn, TypeVar, get_origin, overload

from objdb.collections.indexes.query import IndexQuery, built_index, has_duplicates, look_up
from objdb.collections.indexes.refusals import refuse_duplicates, unique_error
from objdb.collections.indexes.stored import Definition, label
from objdb.collections.indexes.tables import checked_types
from objdb.collections.key_encoding import encode_key
from objdb.collections.ranges import Range
from objdb.collections.selection import Selection
from objdb.collections.text import short
from objdb.collections.views import Redirectable
from objdb.objects.native import MapBase

T = TypeVar("T")  # an index key
K = TypeVar("K")
V = TypeVar("V")
D = TypeVar("D")
S = TypeVar("S")

_MISSING: Any = object()


class _Bound(Redirectable, Generic[T, K, V]):
    __slots__ = ("_collection", "_definition")

    def __init__(self, collection: Any, definition: Definition) -> None:
        self._collection = collection
        self._definition = definition

    def redirected(self, find: Callable[[Any], Any]) -> "_Bound[T, K, V]":
        return type(self)(find(self._collection), self._definition)

    def _exact(self, key: Any) -> IndexQuery:
        return IndexQuery(self._collection, self._definition, Range(key), None, True).checked()

    def __contains__(self, key: object) -> bool:
        return next(self._exact(key).rows(False), None) is not None

    def __iter__(self) -> Iterator[T]:
        return self.keys()

    def select(
        self,
        *,
        min: Any = None,
        max: Any = None,
        excludemin: bool = False,
        excludemax: bool = False,
        prefix: Any = None,
        reverse: bool = False,
    ) -> Selection[K, V]:
        """The entries whose index keys lie in the range, in the order of those."""
        bounds = Range(min, max, excludemin, excludemax, reverse)
        return Selection(IndexQuery(self._collection, self._definition, bounds, prefix).checked())

    def keys(
        self,
        *,
        min: Any = None,
        max: Any = None,
        excludemin: bool = False,
        excludemax: bool = False,
        prefix: Any = None,
        reverse: bool = False,
    ) -> Iterator[T]:
        """The distinct index keys in the range."""
        bounds = Range(min, max, excludemin, excludemax, reverse)
        query = IndexQuery(self._collection, self._definition, bounds, prefix)
        return query.checked().distinct_keys()

    def __reduce__(self) -> NoReturn:
        raise TypeError("an index is part of its Map; store the Map")

    def __repr__(self) -> str:
        return f"<objdb index {label(self._collection, self._definition)}>"


class BoundIndex(_Bound[T, K, V]):
    """An Index of one Map."""

    __module__ = "objdb"
    __slots__ = ()

    def __getitem__(self, key: T) -> Selection[K, V]:
        return Selection(self._exact(key))


class BoundUnique(_Bound[T, K, V]):
    """A Unique of one Map."""

    __module__ = "objdb"
    __slots__ = ()

    def __getitem__(self, key: T) -> V:
        if (value := self.get(key, _MISSING)) is _MISSING:
            raise KeyError(key)
        return value

    @overload
    def get(self, key: T) -> V | None: ...
    @overload
    def get(self, key: T, default: V | D) -> V | D: ...
    def get(self, key: T, default: Any = None) -> Any:
        collection, definition = self._collection, self._definition
        index = built_index(collection, definition)
        if index and type(key) in (str, int) and len(definition.attributes) == 1:
            encoded = encode_key(key)
            if has_duplicates(collection, index):
                refuse_duplicates(collection, index, encoded)
            try:
                found = index.table[encoded]
            except KeyError:
                if type(key) in checked_types(index):
                    return default
            else:
                return look_up(collection, found)
        query = self._exact(key)
        keys = [row[1] for row in islice(query.rows(False), 2)]
        if len(keys) > 1:
            raise unique_error(collection, definition, key, *keys)
        return query.look_up(keys[0]) if keys else default


class _Declaration:
    _is_unique: ClassVar[bool]
    _bound: ClassVar[type]

    def __init__(self, *attributes: str) -> None:
        self._attributes = attributes
        self._definition: Definition | None = None

    def __set_name__(self, owner: type, name: str) -> None:
        if not issubclass(owner, MapBase):
            raise TypeError(
                f"{owner.__name__}.{name} is an index, so {owner.__name__} must be a subclass of "
                "objdb.Map; declare it on the Map that holds the values"
            )
        self._definition = self._definition or Definition(name, self._attributes, self._is_unique)

    def definition(self, owner: type, name: str) -> Definition:
        """What this declares under that name; TypeError if it is wrong."""
        where, attributes = f"{owner.__name__}.{name}", self._attributes
        if not attributes:
            raise TypeError(f'{where} names no attribute; write {type(self).__name__}("field")')
        for attribute in attributes:
            if not isinstance(attribute, str) or not attribute:
                raise TypeError(f"{where} takes the names of attributes, not {short(attribute)}")
            if attribute.startswith(("_v_", "_p_")):
                raise TypeError(f"{where} cannot index {attribute!r}, which is not stored")
        if self._definition is None:  # it was assigned after the class was made
            self.__set_name__(owner, name)
        assert self._definition
        return self._definition

    def __get__(self, collection: Any, owner: type | None = None) -> Any:
        if collection is None:
            return self
        if self._definition is None:
            declared_indexes(type(collection))
        return self._bound(collection, self._definition)

    def __set__(self, collection: object, value: NoReturn) -> None:
        name = self._definition.name if self._definition else "this"
        raise AttributeError(f"{type(collection).__name__}.{name} is an index, and keeps itself")


class Index(_Declaration, Generic[T]):
    """Declared on a subclass of Map, it finds the values by these attributes."""

    __module__ = "objdb"
    _is_unique, _bound = False, BoundIndex

    if TYPE_CHECKING:

        @overload
        def __get__(self: S, collection: None, owner: type | None = None) -> S: ...
        @overload
        def __get__(
            self, collection: Mapping[K, V], owner: type | None = None
        ) -> BoundIndex[T, K, V]: ...
        def __get__(self, collection: Any, owner: type | None = None) -> Any: ...


class Unique(_Declaration, Generic[T]):
    """An index in which no two values have the same key, unless that holds None."""

    __module__ = "objdb"
    _is_unique, _bound = True, BoundUnique

    if TYPE_CHECKING:

        @overload
        def __get__(self: S, collection: None, owner: type | None = None) -> S: ...
        @overload
        def __get__(
            self, collection: Mapping[K, V], owner: type | None = None
        ) -> BoundUnique[T, K, V]: ...
        def __get__(self, collection: Any, owner: type | None = None) -> Any: ...


def declared_indexes(cls: type) -> list[Definition]:
    members = {name: each for base in reversed(cls.__mro__) for name, each in vars(base).items()}
    for name, each in members.items():
        if each is Index or each is Unique or get_origin(each) in (Index, Unique):
            raise TypeError(f'{cls.__name__}.{name} names no attribute; add ("field") to it')
        if isinstance(each, _Declaration) and (name == "select" or hasattr(MutableMapping, name)):
            raise TypeError(f"{cls.__name__}.{name} would hide the Map's {name}; call it by_{name}")
    definitions = (
        each.definition(cls, name)
        for name, each in members.items()
        if isinstance(each, _Declaration)
    )
    return list(dict.fromkeys(definitions))  # one may have two names
