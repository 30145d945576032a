"""objdb.Map."""

from collections.abc import Iterable, Mapping, MutableMapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, overload

from objdb.collections.indexes.declarations import declared_indexes
from objdb.collections.indexes.indexer import indexer_of
from objdb.collections.key_query import KeyQuery
from objdb.collections.late_methods import yields_to_subclass
from objdb.collections.ranges import Range
from objdb.collections.selection import Selection
from objdb.collections.sorted import SortedCollection
from objdb.collections.text import preview, short
from objdb.collections.views import Items, Values, range_of
from objdb.objects.classes import stored_as
from objdb.objects.native import MapBase, call_tracker, tracker_of
from objdb.objects.workspace import Workspace

K = TypeVar("K")
V = TypeVar("V")
T = TypeVar("T")


@stored_as("objdb:Map")
class Map(SortedCollection[K], MapBase, MutableMapping[K, V]):
    """A mapping sorted by key. Transactions conflict only over the keys and ranges they read."""

    __module__ = "objdb"
    _p_declares_indexes: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._p_declares_indexes = bool(declared_indexes(cls))

    def __init__(self, items: Mapping[K, V] | Iterable[tuple[K, V]] = (), /, **named: V) -> None:
        self.update(items, **named)

    if TYPE_CHECKING:

        def __getitem__(self, key: K) -> V: ...
        def __setitem__(self, key: K, value: V) -> None: ...
        def __delitem__(self, key: K) -> None: ...

    @overload
    def get(self, key: K, /) -> V | None: ...
    @overload
    def get(self, key: K, /, default: V | T) -> V | T: ...
    def get(self, key: K, /, default: Any = None) -> Any:
        return call_tracker(self, "get", key, default)

    def _p_adopt(self, value: Any) -> None:
        """Called for a Map with indexes that is put into this one.

        Until it has an oid it has no indexes, and each of its queries would be a scan.
        """
        if self._p_jar is not None and value._p_jar is None:
            self._p_jar.add(value)

    def _p_attached(self, workspace: Workspace) -> None:
        if self._p_declares_indexes:
            indexer_of(workspace).add_indexes(self, declared_indexes(type(self)), is_built=True)
            tracker_of(self).note_all_for_indexes()

    def _p_delete(self, key: K) -> None:
        if not call_tracker(self, "contains", key):
            raise KeyError(key)
        call_tracker(self, "discard", key)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        # The length first, so that `accounts == {}` does not load them all.
        return len(self) == len(other) and dict(self.items()) == dict(other.items())

    def values(
        self,
        min: Any = None,
        max: Any = None,
        excludemin: bool = False,
        excludemax: bool = False,
        *,
        reverse: bool = False,
    ) -> Values[V]:
        return Values(self, range_of(min, max, excludemin, excludemax, reverse))

    def items(
        self,
        min: Any = None,
        max: Any = None,
        excludemin: bool = False,
        excludemax: bool = False,
        *,
        reverse: bool = False,
    ) -> Items[K, V]:
        return Items(self, range_of(min, max, excludemin, excludemax, reverse))

    @yields_to_subclass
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
        """The entries whose keys lie in the range and begin with `prefix`, in their order."""
        bounds = Range(min, max, excludemin, excludemax, reverse)
        return Selection(KeyQuery.of(self, bounds, prefix))

    def _p_contents(self) -> list[tuple[K, V]]:
        return list(Map.items(self))

    def _p_fill(self, contents: list[tuple[K, V]]) -> None:
        for key, value in contents:
            Map.__setitem__(self, key, value)

    def __repr__(self) -> str:
        return preview(self, lambda: (f"{short(k)}: {short(v)}" for k, v in self.items()))
