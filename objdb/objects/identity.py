"""From what a program passes for an object to its oid."""

from objdb.errors import MissingObjectError
from objdb.objects.native import Base
from objdb.storage.protocol import Storage
from objdb.storage.values import ROOT, Oid


def oid_of(obj_or_oid: object, storage: Storage) -> Oid:
    if isinstance(obj_or_oid, bytes) and len(obj_or_oid) == len(ROOT):
        return bytes(obj_or_oid)
    if not isinstance(obj_or_oid, Base):
        raise TypeError(f"expected a persistent object or its 8-byte oid, not {obj_or_oid!r:.80}")
    name, its_storage = type(obj_or_oid).__name__, getattr(obj_or_oid._p_jar, "storage", None)
    if obj_or_oid._p_oid is None:
        raise MissingObjectError(f"this {name} has not been stored")
    if its_storage is None or its_storage.identity != storage.identity:
        raise MissingObjectError(f"this {name} belongs to another database")
    oid: Oid = obj_or_oid._p_oid
    return oid
