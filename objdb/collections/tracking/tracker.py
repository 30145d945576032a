"""What one transaction does to one collection. The stored nodes change only at the commit."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from objdb.collections.nodes import Head
from objdb.collections.text import short
from objdb.objects.cache import Cache
from objdb.objects.digest import Digest
from objdb.objects.native import Base, TrackerBase, instance_dict, set_tracker
from objdb.objects.participant import Delta, Reads
from objdb.objects.pickling import Codec
from objdb.objects.workspace import Workspace
from objdb.storage.values import Oid

NO_PARTS: Mapping[str, Any] = {}
REFILL = "_p_refill"  # in the __dict__ of a collection whose contents are still in a spill file


class Tracker(TrackerBase):
    """A Participant. It stays with its loaded collection, and serves one transaction at a time.

    A collection that is not stored has all its contents here, as writes. Every method runs under
    the cache's lock: the collection calls them through `call_tracker`.
    """

    __slots__ = ("head", "oid", "validates_reads")

    collection: Base
    cache: Cache | None  # None while the collection is not stored
    head: Head | None
    oid: Oid
    parts: Mapping[str, Any]  # what else of objdb's own is in the collection's record
    validates_reads: bool | None

    def __init__(self, collection: Base) -> None:
        self.collection, self.parts = collection, NO_PARTS

    @property
    def has_writes(self) -> bool:
        raise NotImplementedError

    @property
    def has_unprepared_writes(self) -> bool:
        return False

    @property
    def title(self) -> str | None:
        return None

    def nodes(self) -> dict[str, Any]:
        return {"_head": self.head}

    def new_nodes(self) -> dict[str, Any]:
        return {"_head": Head()}

    def open(self, cache: Cache, nodes: dict[str, Any]) -> None:
        """Take the nodes of a stored collection."""
        self.cache, self.head = cache, nodes["_head"]
        self.oid, self.head_oid = self.collection._p_oid, nodes["_head"]._p_oid

    def attach(self, workspace: Workspace) -> None:
        """The collection is being stored for the first time."""
        self.open(workspace.cache, self.new_nodes())
        self.is_new = self.has_state = True
        self.read_keys = set()
        self.enlist(workspace)

    def enlist(self, workspace: Workspace) -> None:
        """Have the transaction call `prepare`."""
        self.workspace = workspace
        workspace.participants.setdefault(self.oid, self)
        workspace.unprepared[self] = None

    def detach(self) -> None:
        self.cache = self.head = self.workspace = None
        self.is_new, self.parts = False, NO_PARTS

    def end(self) -> None:
        self.workspace = self.read_keys = self.validates_reads = None
        self.has_state = False
        if self.is_new and self.head is not None:
            self.is_new, self.head_oid = False, self.head._p_oid

    def set_part(self, name: str, value: Any) -> None:
        """None removes it."""
        self.collection._p_changed = True
        self.parts = {k: v for k, v in {**self.parts, name: value}.items() if v is not None}

    def validate_reads(self) -> None:
        self.validates_reads = self.has_state = True

    def check_writable(self) -> None:
        if self.cache is not None:
            self.cache.check_writable(self.collection)

    def stored_total(self) -> Any:
        return 0 if self.head is None else self.head.total

    def prepare(self) -> None:
        if self.workspace:
            self.workspace.unprepared.pop(self, None)

    def release_values(self) -> None:
        """Only a Map has values."""

    def drop_changed_values(self) -> None:
        """Only a Map has values."""

    def key_conflict(self, delta: Delta, serializable: bool) -> list[Any]:
        return []

    def describe_key(self, key: Any) -> str:
        return f"key {short(key)}"

    def lock_for(self, key: Any) -> tuple[bytes, bool]:
        return b"", self.has_writes

    def encoded_keys(self) -> Iterable[bytes]:
        return ()

    def head_oid_of(self) -> Oid:
        return self.head_oid

    def reads(self) -> Reads:
        raise NotImplementedError

    def swap_reads(self, reads: Any) -> Any:
        raise NotImplementedError

    def rebase(self, keys: list[Any]) -> None:
        """Only what has keys depends on the stored nodes."""

    def entries_used(self, most: int) -> dict[Any, Any] | None:
        return None if self.reads().has_ranges else {}

    def still_has(self, entries: dict[Any, Any]) -> bool:
        return True

    def total_conflict(self, delta: Delta) -> str | None:
        raise NotImplementedError

    def apply(self) -> Delta:
        raise NotImplementedError

    # For a transaction that is larger than its cache

    def prepare_to_spill(self) -> None:
        self.prepare()

    def spill(self, store: Callable[[Any, list[Any]], None], is_last: bool) -> None:
        raise NotImplementedError

    @staticmethod
    def redo(batch: Any) -> Delta:
        raise NotImplementedError

    def can_spill(self) -> bool:
        """Not until a new collection has been staged, which gives its nodes their oids."""
        if self.head is None or self.head._p_oid is None:
            return False
        self.head_oid = self.head._p_oid
        return True

    def save_writes(self) -> Any:
        raise NotImplementedError

    def restore_writes(self, saved: Any) -> None:
        raise NotImplementedError

    def count_reads(self) -> int:
        return 0

    def digest_reads(self, digest: Digest, most_ranges: int) -> None:
        """Only what has keys can have many."""

    def retire(self, digest: Digest) -> bool:
        raise NotImplementedError

    def is_idle(self) -> bool:
        """Whether nothing but its reads ties it to the transaction."""
        workspace = self.workspace
        assert workspace
        is_new = self.oid in workspace.new_objects
        return not (
            self.has_writes or self.validates_reads or is_new or self in workspace.unprepared
        )

    def leave_spill(self, codec: Codec) -> None:
        """Instead of `detach`. The collection takes back its contents when it is next used."""
        self.cache = self.workspace = None
        instance_dict(self.collection)[REFILL] = partial(self.refill, codec)
        set_tracker(self.collection, None)

    def refill(self, codec: Codec, successor: Any) -> None:
        raise NotImplementedError
