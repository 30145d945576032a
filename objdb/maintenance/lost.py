"""The placeholder for an object that salvage or an import could not recover.

Databases store the names of this module and class, so neither may change.
"""

from typing import NoReturn

from objdb.errors import MissingObjectError
from objdb.maintenance.pickles.repickle import RecordBuilder
from objdb.maintenance.pickles.safe_unpickle import Instance, Reference, global_for
from objdb.maintenance.pickles.trees import LOST
from objdb.objects.native import Base
from objdb.storage.values import Oid, Record


class Lost(Base):
    """A placeholder that its holder can load and remove, but that raises when it is used.

    Its state is pickled as a call of this class, so loading the state raises.
    """

    def __new__(cls, reason: str) -> NoReturn:
        raise MissingObjectError(f"{reason}; replace or remove the reference to it")

    def _use(self, *arguments: object) -> None:
        self._p_activate()

    # Python looks up special methods on the class, which would bypass loading the object.
    __len__ = __iter__ = __contains__ = __getitem__ = __setitem__ = __delitem__ = _use


def placeholder_record(builder: RecordBuilder, oid: Oid, reason: str) -> Record:
    """Return the record of a Lost object whose error gives this reason."""
    return builder.record(Reference(oid, LOST), Instance(global_for(*LOST.split(":")), (reason,)))
