"""The part of an open transaction that some commits have written.

No more of it can conflict with them. A transaction that takes thousands of locks is validated
after each, and so must not go over all that it has read and changed every time.
"""

from itertools import compress
from operator import attrgetter

from objdb.objects.native import ReadSet
from objdb.objects.participant import Participant
from objdb.objects.workspace import Workspace
from objdb.storage.values import split_oids


def written_part(workspace: Workspace, written: bytes) -> tuple[ReadSet, list[Participant]]:
    """Of its reads, its registered objects and what `Workspace.add_relied_on` adds."""
    oids, everyone = {*split_oids(written)}, workspace.participants.values()
    is_written = map(oids.__contains__, map(attrgetter("head_oid"), everyone))
    participants = [each for each in compress(everyone, is_written) if not each.is_new]
    found = workspace.reads.intersection(written)
    found.update(
        oids & {workspace.guard},
        oids & workspace.registered.keys(),
        oids & workspace.staged.keys(),
        (each.head_oid for each in participants),
        () if workspace.relied_on is None else workspace.relied_on.intersection(written),
    )
    reads = ReadSet()
    for oid in found:
        reads.add(oid)
    return reads, participants
