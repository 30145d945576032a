"""The built-in functions from native/values.c. A read that fails returns its status."""

import sys
from typing import TYPE_CHECKING

from objdb._native import lib
from objdb.storage.values import CommitId, Oid, Record

# A commit's parent, write set, note, detail and id.
RawCommit = tuple[CommitId, bytes, bytes, bytes, CommitId]

if TYPE_CHECKING:

    def read_record(log: int, oid: Oid, at: CommitId, kind: type[Record]) -> Record | int:
        """`log` is the address of an odb_log."""

    def read_commits(
        log: int, offset: int, since: CommitId, until: CommitId
    ) -> tuple[list[RawCommit], int] | int:
        """A batch, backwards from that offset or else the newest; and where the next one is."""

    def pack_changes(records: list[Record]) -> bytes:
        """As odb_commit takes them."""

elif lib.odb_add_log_functions(id(sys.modules[__name__])):
    raise ImportError("objdb's C extension could not be set up")
