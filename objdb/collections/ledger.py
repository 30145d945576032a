"""What one transaction did to one collection. The stored nodes change only at the commit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from objdb.collections.nodes import Head
from objdb.objects.cache import Cache, Turn
from objdb.objects.native import Base, instance_dict

# A collection that is not stored has everything in its ledger, for as long as it lives.
UNSTORED = Turn(writable=False)


class Delta(NamedTuple):
    """What a commit did to one collection: its write set by key."""

    before: Any  # the head's total
    after: Any
    added: Sequence[Any] = ()
    removed: Sequence[Any] = ()
    changed: Sequence[Any] = ()
    rewritten: Sequence[Any] = ()  # written, and left as they were

    def written(self) -> list[Any]:
        return [*self.added, *self.removed, *self.changed, *self.rewritten]


class Ledger:
    """The base is all that a collection needs if it has no keys."""

    has_writes = False
    is_fresh = False

    def __init__(self, owner: Base) -> None:
        self.owner = owner
        self.cache: Cache | None = None
        self.head: Head | None = None
        self.oid = self.head_oid = b""  # the collection's; and its head's, unless it is new
        self.turn = UNSTORED
        self.is_new = False  # first stored by this transaction, so no other has written to it

    def open(self, cache: Cache, nodes: dict[str, Any]) -> None:
        self.cache, self.turn, self.head = cache, cache.turn, nodes["_head"]
        self.oid, self.head_oid = self.owner._p_oid, nodes["_head"]._p_oid
        if self.turn.writable:
            cache.ledgers[self.oid] = self

    def renew(self) -> bool:
        """Serve the cache's present transaction too, if nothing of the last one is left here."""
        return False

    def end(self) -> None:
        """The transaction has ended, though the collection may keep its ledger."""

    def new_nodes(self) -> dict[str, Any]:
        return {"_head": Head()}

    def attach(self, cache: Cache) -> None:
        """The collection is being stored for the first time."""
        nodes = self.new_nodes()
        instance_dict(self.owner).update(nodes)
        self.is_new = True
        self.open(cache, nodes)
        cache.changes.new_buffers[self.owner._p_oid] = self
        cache.changes.unsettled[self] = None

    def detach(self) -> None:
        attributes = instance_dict(self.owner)
        for name in self.new_nodes():
            attributes.pop(name, None)
        attributes["_v_ledger"] = self
        if self.cache:
            self.cache.ledgers.pop(self.oid, None)
        self.cache, self.head, self.turn, self.is_new = None, None, UNSTORED, False

    def reload(self) -> None:
        """Load what the transaction has read once more, from the newer nodes."""
        self.stored_total()

    def retire(self) -> None:
        """Its writes are in the nodes, and a read through it would count them twice."""
        assert self.cache
        self.cache.ledgers.pop(self.oid, None)
        instance_dict(self.owner).pop("_v_ledger", None)

    def stored_total(self) -> Any:
        return 0 if self.head is None else self.head.total

    def settle(self) -> None:
        if self.cache:
            self.cache.changes.unsettled.pop(self, None)

    def shed(self) -> None:
        """See Buffer."""

    def drop_changed_values(self) -> None:
        """See Buffer."""

    def key_collision(self, delta: Delta, serializable: bool) -> str | None:
        """Name a key of one commit's that invalidates this transaction."""
        return None

    def total_collision(self, delta: Delta) -> str | None:
        """The same for the total. It is given each commit in turn, since one may undo another."""
        raise NotImplementedError

    def apply(self) -> Delta:
        """Make the writes in the nodes as they are now. This may be rolled back and done again."""
        raise NotImplementedError
