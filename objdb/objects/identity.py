"""From what a program passes for an object to its oid."""

import re

from objdb.errors import MissingObjectError
from objdb.objects.native import Base
from objdb.storage.protocol import Storage
from objdb.storage.values import ROOT, Oid

_AS_PRINTED = re.compile("0[xX][0-9a-fA-F]{1,16}")


def oid_of(obj_or_oid: object, storage: Storage) -> Oid:
    if isinstance(obj_or_oid, bytes) and len(obj_or_oid) == len(ROOT):
        return bytes(obj_or_oid)
    if not isinstance(obj_or_oid, Base):
        if isinstance(obj_or_oid, str) and _AS_PRINTED.fullmatch(obj_or_oid):
            return int(obj_or_oid, 16).to_bytes(len(ROOT), "big")
        raise TypeError(
            "expected a persistent object, its 8-byte oid, or that as text such as '0x2a'; "
            f"not {obj_or_oid!r:.80}"
        )
    name, its_storage = type(obj_or_oid).__name__, getattr(obj_or_oid._p_jar, "storage", None)
    if obj_or_oid._p_oid is None:
        raise MissingObjectError(f"this {name} has not been stored")
    if its_storage is None or its_storage.identity != storage.identity:
        raise MissingObjectError(f"this {name} belongs to another database")
    oid: Oid = obj_or_oid._p_oid
    return oid
