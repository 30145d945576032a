"""What takes part in a transaction beside its objects, as a collection does with its keys."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from objdb.storage.values import Oid

if TYPE_CHECKING:
    from objdb.objects.digest import Digest


class Delta(NamedTuple):
    """What a commit did to one participant: its write set by key."""

    before: Any  # the total in its head
    after: Any
    added: Sequence[Any] = ()
    removed: Sequence[Any] = ()
    changed: Sequence[Any] = ()
    rewritten: Sequence[Any] = ()  # written, and left as they were
    collection: Oid | None = None  # None for a table of objdb's own, and in format 1

    def written(self) -> list[Any]:
        return [*self.added, *self.removed, *self.changed, *self.rewritten]


class Reads(Protocol):
    """What was read within one participant, for a sleeper that outlives the transaction."""

    has_ranges: bool  # a range or the total was read too
    has_total: bool

    @property
    def keys(self) -> Collection[Any]:
        """Those that were read one by one."""

    def spans(self, of_values: bool) -> Iterable[tuple[Any, Any]]:
        """The two ends of each range in which it saw the keys, or the values too."""

    def is_changed_by(self, delta: Delta) -> bool: ...


class Participant(Protocol):
    """Buffers its writes, and makes them in stored nodes only at the commit.

    Each such commit writes its head, so a collision on a head alone is validated by its Delta.
    To take part in savepoints, it appends the reverse of each write to `Workspace.undo_log`.
    """

    oid: Oid  # of the object that the program sees
    head_oid: Oid
    is_new: bool  # first stored by this transaction, so no other has written to it
    validates_reads: bool | None  # under snapshot isolation too

    @property
    def title(self) -> str | None:
        """What a message calls it, if the program does not know its object."""

    @property
    def has_writes(self) -> bool: ...

    @property
    def has_unprepared_writes(self) -> bool: ...

    def prepare(self) -> None:
        """Pickle what was written or changed in place, and adopt the new objects in it."""

    def release_values(self) -> None:
        """Let go of the decoded values that the program does not hold."""

    def key_conflict(self, delta: Delta, serializable: bool) -> list[Any]:
        """The keys of another commit's that invalidate this transaction."""

    def describe_key(self, key: Any) -> str: ...

    def lock_for(self, key: Any) -> tuple[bytes, bool]:
        """What would have kept that key from conflicting: an encoded key, or none for the whole
        collection; and whether the lock must be exclusive."""

    def total_conflict(self, delta: Delta) -> str | None:
        """The same for the total. It is given each commit in turn, since one may undo another."""

    def encoded_keys(self) -> Iterable[bytes]:
        """Those that it has written, as locks name them."""

    def reads(self) -> Reads: ...

    def swap_reads(self, reads: Any) -> Any:
        """Record into what an earlier call has returned, or afresh for None."""

    def rebase(self, keys: list[Any]) -> None:
        """The transaction has moved past commits that wrote these keys, and no key that it read."""

    def entries_used(self, most: int) -> dict[Any, Any] | None:
        """What is stored under the keys that it has used. None unless those few are all."""

    def still_has(self, entries: dict[Any, Any]) -> bool:
        """Whether the version to which the transaction has moved since stores the same."""

    def apply(self) -> Delta:
        """Make the writes in the nodes as they are now. This may be rolled back and done again."""

    def drop_changed_values(self) -> None:
        """Before a rollback: forget what was changed in place since `prepare`."""

    def detach(self) -> None:
        """Go back to being unstored, since its new object will not be stored after all."""

    def end(self) -> None:
        """Forget the transaction."""

    # For a transaction that is larger than its cache

    def prepare_to_spill(self) -> None:
        """As `prepare`, but what cannot be stored yet is left for later."""

    def spill(self, store: Callable[[Any, list[Any]], None], is_last: bool) -> None:
        """Give up the prepared writes: in batches that can be pickled, each with its keys."""

    @staticmethod
    def redo(batch: Any) -> Delta:
        """Make the writes of such a batch in the nodes as they are now."""

    def save_writes(self) -> Any: ...

    def restore_writes(self, saved: Any) -> None:
        """The nodes have gone back to before a spill. None stands for no writes."""

    def count_reads(self) -> int: ...

    def digest_reads(self, digest: "Digest", most_ranges: int) -> None:
        """Move there the keys that it has read, and the ranges if they are more than so many."""

    def retire(self, digest: "Digest") -> bool:
        """Move all its reads there and end, unless it is still needed. Returns whether it did."""


class Observer(Protocol):
    """Derives further writes from a workspace's `watched_changes`, as the indexes do."""

    def after_staging(self) -> bool:
        """Returns whether it may have written something, which is then staged in turn."""

    def after_rollback(self) -> None: ...

    def after_spill(self) -> None: ...

    def before_commit(self) -> None:
        """Raise if the transaction must not be stored."""
