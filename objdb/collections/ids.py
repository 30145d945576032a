"""tx.new_id(). An id comes from the supply of oids, so taking one never conflicts.

After a crash that supply resumes above the highest oid that was committed. So a transaction that
took an id stores a record at or above it, if need be one that nothing refers to.
"""

from objdb.collections.nodes import Head
from objdb.errors import ReadOnlyError, UnstorableError
from objdb.objects.workspace import Workspace

LIMIT = 2**53  # JavaScript rounds the integers from here on


def take_id(workspace: Workspace) -> int:
    if not workspace.writable:
        raise ReadOnlyError("cannot take a new id in a read-only transaction")
    number = int.from_bytes(workspace.cache.storage.new_oid(), "big")
    if number >= LIMIT:
        raise UnstorableError("the database has no id below 2**53 left, as its oids are past that")
    return number


def keep_id(workspace: Workspace, number: int) -> bool:
    """After staging. Returns whether that took a record of its own."""
    oid = number.to_bytes(8, "big")
    if next(reversed(workspace.new_objects), b"") > oid:
        return False
    workspace.adopt(Head(), oid)
    workspace.cache.run_busy(workspace.stage_nodes)
    return True
