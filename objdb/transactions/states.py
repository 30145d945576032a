"""The states of a transaction, and the legal steps between them."""

from enum import IntEnum, auto

from objdb.objects.native import allow_step


class State(IntEnum):
    """native/objects/transaction.c has the same numbers."""

    NEW = auto()  # an exclusive one without the commit lock yet, or one that a task will begin
    LOCKING = auto()  # another thread is waiting for that lock or a snapshot on behalf of its task
    ACTIVE = auto()
    PREPARED = auto()  # its read and write sets are final, and the program must keep off
    STORING = auto()  # it is being validated and appended, so nobody else may end it
    # It has ended in any state from here on.
    COMMITTED = auto()
    ABORTED = auto()
    CONFLICTED = auto()  # aborted, because its validation failed


# As names of the module, which Python finds much faster than those of an enum.
NEW, LOCKING, ACTIVE, PREPARED, STORING, COMMITTED, ABORTED, CONFLICTED = State

STEPS = {
    NEW: (LOCKING, ACTIVE, ABORTED),
    LOCKING: (NEW,),
    ACTIVE: (PREPARED, ABORTED, CONFLICTED),
    PREPARED: (STORING, COMMITTED, ABORTED, CONFLICTED),
    STORING: (PREPARED,),
}

for _source, _targets in STEPS.items():
    for _target in _targets:
        allow_step(_source, _target)
