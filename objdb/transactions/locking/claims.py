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
        for key in self._candidates.keys():  # noqa: SIM118
            steps = steps_to(key_resource(self._collection, checked_key(key)), EXCLUSIVE)
            if not self._is_free(steps):
                continue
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
        locks, client = self._locks, self._client

        def is_free() -> bool:
            table, owner = client.table, locks.owner
            if owner and any(owner.holds.get(resource, 0) & EXCLUSIVE for resource, _ in steps[2:]):
                return False
            if all(table.is_free(owner, step) for step in steps):
                return True
            self.passed.append(steps)
            return False

        return client.run(is_free)

    def _take(self, steps: list[Step]) -> bool:
        self._client.run(self._locks.send, entries.TRY, steps)
        owner = self._locks.owner
        if owner and all(owner.holds.get(resource, 0) & EXCLUSIVE for resource, _ in steps[2:]):
            return True
        self.passed.append(steps)
        return False

    def _confirm(self, key: Any, steps: list[Step]) -> tuple[Any, Any] | None:
        """Its last holder may just have deleted or changed it."""
        with unvalidated_reads(self._workspace, []):
            is_same = self._is_still(key, steps)
        if is_same and self._is_still(key, steps):  # once more, for validation to see
            return key, self._candidates.value(key)
        self._locks.unlock([resource for resource, _ in steps[2:]])
        return None

    def _is_still(self, key: Any, steps: list[Step]) -> bool:
        candidates = self._candidates
        if not candidates.includes(key):
            return False
        value = candidates.value(key)
        return self._value_steps(value) == steps[3:] and candidates.passes(value)
