"""The tracker of a Counter."""

from collections.abc import Callable, Collection
from decimal import Context, Decimal
from functools import partial
from typing import Any

from objdb.collections.keys import indistinguishable
from objdb.collections.text import short
from objdb.collections.tracking.tracker import Tracker
from objdb.errors import BadKeyError
from objdb.objects.digest import Digest, Whole
from objdb.objects.participant import Delta, Reads
from objdb.objects.pickling import Codec

# Not the program's own, which may be another where the commit adds than where `add` was called.
_DECIMALS = Context(prec=1000)


def _sum(first: Any, second: Any) -> Any:
    if type(first) is Decimal or type(second) is Decimal:
        return _DECIMALS.add(first, second)
    return first + second


class SumReads:
    keys: Collection[Any] = ()

    def __init__(self, has_seen: bool) -> None:
        self.has_ranges = self.has_total = has_seen

    def spans(self, of_values: bool) -> Collection[tuple[Any, Any]]:
        return ()

    def is_changed_by(self, delta: Delta) -> bool:
        return self.has_ranges and not indistinguishable(delta.before, delta.after)


class SumTracker(Tracker):
    added: Any = 0
    seen: Any = None  # the stored total, if the transaction has read it
    has_writes = False
    _is_applied = False

    def value(self) -> Any:
        total = self.stored_total()
        if self._is_applied:
            return total
        if self.workspace:
            self.seen, self.has_state = total, True
        return _sum(total, self.added)

    def add(self, amount: Any) -> None:
        if type(amount) not in (int, bool, float, Decimal):
            raise TypeError(f"a Counter adds an int, float or Decimal, not {type(amount).__name__}")
        self.check_writable()
        added = _sum(self.added, amount)
        _sum(self.stored_total(), added)  # a float and a Decimal fail here, not at the commit
        if self.workspace and self.workspace.undo_log is not None:
            self.workspace.undo_log.append(partial(self._restore, self.added))
        self._set_added(added)

    def _set_added(self, added: Any) -> None:
        self.added, self.has_state = added, True
        # Counter(Decimal("0.00")) must be stored as that, and not as the int that a head begins at.
        is_first = self.is_new or self.head is None
        self.has_writes = bool(added) or (is_first and type(added) is not int)

    def _restore(self, added: Any) -> None:
        if self.cache is not None:
            self._set_added(added)

    def total_conflict(self, delta: Delta) -> str | None:
        is_valid = self.seen is None or indistinguishable(self.seen, delta.after)
        return None if is_valid else "the value"

    def reads(self) -> Reads:
        return SumReads(self.seen is not None)

    def swap_reads(self, reads: Any) -> Any:
        earlier, self.seen = self.seen, reads
        return earlier

    def apply(self) -> Delta:
        delta = self.redo((self.head, self.added))
        self._is_applied = True
        return delta

    @staticmethod
    def redo(batch: Any) -> Delta:
        head, added = batch
        before = head.total
        try:
            head.total = _sum(before, added)
        except (TypeError, ArithmeticError) as error:
            raise BadKeyError(f"{short(added)} cannot be added to {short(before)}") from error
        return Delta(before, head.total)

    def spill(self, store: Callable[[Any, list[Any]], None], is_last: bool) -> None:
        """Where others may add too, `seen` must be a stored total, so that waits to the end."""
        if (self.is_new or is_last) and self.can_spill():
            assert self.head is not None
            total, added = self.head.total, self.added
            try:
                store((self.head, added), [])
                self.added, self.has_writes = 0, False
            except BaseException:  # a new one outlasts the abort, and must not count it twice
                self.head.total, self.added = total, added
                raise

    def save_writes(self) -> Any:
        return self.added

    def restore_writes(self, saved: Any) -> None:
        self._set_added(0 if saved is None else saved)

    def retire(self, digest: Digest) -> bool:
        # Amounts that add up to nothing may have left entries in the undo log.
        if not self.is_idle() or (self.has_state and self.workspace and self.workspace.undo_log):
            return False
        if self.seen is not None and not self.is_new:
            digest.add_whole(self.head_oid, Whole.TOTAL)
        self.end()
        return True

    def refill(self, codec: Codec, successor: Any) -> None:
        successor.add(_sum(self.stored_total(), self.added))

    def detach(self) -> None:
        self.seen, self._is_applied = None, False
        super().detach()

    def end(self) -> None:
        self.added, self.seen, self.has_writes, self._is_applied = 0, None, False, False
        super().end()
