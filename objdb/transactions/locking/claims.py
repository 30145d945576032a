"""tx.claim: finding and locking the first entry of a selection that nobody holds."""

from collections.abc import Callable
from typing import Any

from objdb.collections.keys import checked_key
from objdb.collections.selection import Candidates
from objdb.objects.native import Base
from objdb.objects.workspace import Workspace
from objdb.storage.values import Oid
from objdb.transactions.locking import entries
from objdb.transactions.locking.locks import Locks
from objdb.transactions.locking.resources import EXCLUSIVE, Step, key_resource, steps_to
from objdb.transactions.waiting.interests import Interest, unvalidated_reads

# Where a claim's steps reach the key, and then the value. Those before are intention locks.
_ENTRY, _VALUE = 2, 3


class Claim:
    def __init__(
        self,
        workspace: Workspace,
        locks: Locks,
        candidates: Candidates,
        refresh: Callable[[bool], bool],
    ) -> None:
        """`refresh` moves the transaction to the newest version, and says if that is another.

        It is told whether a lock was taken, since only then must it see a commit under way through.
        """
        self._workspace = workspace
        self._locks, self._client = locks, locks.client
        self._candidates = candidates
        self._collection: Oid = candidates.collection._p_oid
        self._claimed = locks.claimed.setdefault(self._collection, set())
        self._refresh = refresh
        # What its last scan read, and the entries that it passed over since others hold them.
        self.scanned: list[Interest] = []
        self.passed: list[list[Step]] = []

    def run(self) -> tuple[Any, Any] | None:
        is_newest = False
        while True:
            self._client.run(self._client.catch_up)
            self._candidates.prepare()
            self.scanned, self.passed = [], []
            with unvalidated_reads(self._workspace, self.scanned):
                found = self._lock_first()
            if found is None and is_newest:
                return None
            has_moved, is_newest = self._refresh(found is not None), True
            if found is None:
                if not has_moved:
                    return None
            elif claimed := self._confirm(*found):
                return claimed

    def _lock_first(self) -> tuple[Any, list[Step]] | None:
        for key in self._candidates.unclaimed_keys(lambda key: checked_key(key) in self._claimed):
            steps = steps_to(key_resource(self._collection, checked_key(key)), EXCLUSIVE)
            if not self._is_free(steps):
                if self._is_free(steps[:_ENTRY]):
                    continue
                return None  # the whole collection or database is locked
            value = self._candidates.value(key)
            steps += self._value_steps(value)
            if self._is_free(steps) and self._candidates.passes(value) and self._take(steps):
                return key, steps
        return None

    def _value_steps(self, value: Any) -> list[Step]:
        is_stored = issubclass(type(value), Base) and value._p_jar is self._workspace.cache
        return [(value._p_oid, EXCLUSIVE)] if is_stored else []

    def _is_free(self, steps: list[Step]) -> bool:
        """What this transaction has locked is taken too, so that it can claim several."""
        if any(self._held(steps)):
            return False
        client = self._client
        if client.run(lambda: client.table.first_taken(self._locks.owner, steps)):
            self.passed.append(steps)
            return False
        return True

    def _held(self, steps: list[Step]) -> list[int]:
        owner = self._client.run(lambda: self._locks.owner)
        holds = owner.holds if owner else {}
        return [holds.get(resource, 0) & EXCLUSIVE for resource, _ in steps[_ENTRY:]]

    def _take(self, steps: list[Step]) -> bool:
        self._client.run(self._locks.send, entries.TRY, steps)
        if all(self._held(steps)):
            return True
        self.passed.append(steps)
        return False

    def _confirm(self, key: Any, steps: list[Step]) -> tuple[Any, Any] | None:
        """Its last holder may just have deleted or changed it."""
        with unvalidated_reads(self._workspace, []):
            is_same = self._is_still(key, steps)
        if is_same and self._is_still(key, steps):  # once more, for validation to see
            self._claimed.add(checked_key(key))
            return key, self._candidates.value(key)
        self._locks.unlock([resource for resource, _ in steps[_ENTRY:]])
        return None

    def _is_still(self, key: Any, steps: list[Step]) -> bool:
        candidates = self._candidates
        if not candidates.includes(key):
            return False
        value = candidates.value(key)
        return self._value_steps(value) == steps[_VALUE:] and candidates.passes(value)
