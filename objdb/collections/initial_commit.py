"""The first commit of every database: an empty root."""

import time

from objdb.collections.map import Map
from objdb.collections.nodes import Head, Tree
from objdb.objects.classes import ClassTable, stored_name
from objdb.objects.detail import ADDED, INTERNAL
from objdb.objects.pickling import Codec
from objdb.storage.values import ROOT, Commit, Contents, Record


def initial_commit() -> Contents:
    head, tree = (number.to_bytes(8, "big") for number in (1, 2))
    commit_id = time.time_ns() // 1000
    codec = Codec(ClassTable(), jar=None)
    records = [
        Record(oid, references, stored_name(cls).encode(), codec.dump(state)[0], commit_id)
        for oid, references, cls, state in (
            (ROOT, head + tree, Map, {"_head": Head(), "_tree": Tree()}),
            (head, b"", Head, 0),
            (tree, b"", Tree, None),
        )
    ]
    fates = bytes([ADDED, INTERNAL, INTERNAL])
    return Contents([*records, Commit(commit_id, written=ROOT + head + tree, detail=fates)])
