"""What stands where salvage or an import could not bring an object along.

Files name this module and class, so neither may move.
"""

from typing import NoReturn

from objdb.errors import MissingObjectError
from objdb.maintenance.inert import Instance, Reference, name_for
from objdb.maintenance.repickling import RecordMaker
from objdb.objects.native import Base
from objdb.storage.values import Oid, Record

LOST = "objdb.maintenance.lost:Lost"


class Lost(Base):
    """Its holder loads and can drop it. Its state is a call of this class, so any use raises."""

    def __new__(cls, reason: str) -> NoReturn:
        raise MissingObjectError(f"{reason}; replace or remove the reference to it")

    def _use(self, *arguments: object) -> None:
        self._p_activate()

    # Python looks these up on the class, so they would not load the object by themselves.
    __len__ = __iter__ = __contains__ = __getitem__ = __setitem__ = __delitem__ = _use


def stand_in(maker: RecordMaker, oid: Oid, reason: str) -> Record:
    return maker.record(Reference(oid, LOST), Instance(name_for(*LOST.split(":")), (reason,)))
