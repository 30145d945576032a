"""One small table of numbers, kept in each of the ways that a program might keep it."""

from BTrees.OOBTree import OOBTree
from persistent import Persistent
from persistent.mapping import PersistentMapping

import objdb
from tests.models import Thing


class Row(Persistent):
    """Built directly on persistent.Persistent."""

    def __init__(self, value):
        self.value = value


class Values:
    """The values stand directly in a container."""

    def __init__(self, tx):
        self.rows = tx.root["table"]

    def get(self, key, default=None):
        row = self.rows.get(key)
        return default if row is None else self.read(row)

    def put(self, key, value):
        self.rows[key] = value

    def scan(self, low, high):
        if hasattr(self.rows, "minKey") or isinstance(self.rows, objdb.Map):
            items = self.rows.items(min=low, max=high)
        else:
            items = [(key, row) for key, row in self.rows.items() if low <= key <= high]
        return {key: self.read(row) for key, row in items}

    def read(self, row):
        return row

    @classmethod
    def create(cls, db, values):
        with db.transaction() as tx:
            tx.root["table"] = cls.container()
            for key, value in values.items():
                cls(tx).put(key, value)


class InMap(Values):
    container = objdb.Map


class InBTree(Values):
    container = OOBTree


class Objects(Values):
    """Each value is an attribute of a persistent object of its own."""

    container = objdb.Map

    def new(self, value):
        return Thing(value=value)

    def read(self, row):
        return row.value

    def write(self, row, value):
        row.value = value

    def put(self, key, value):
        if key in self.rows:
            self.write(self.rows[key], value)
        else:
            self.rows[key] = self.new(value)


class PlainPersistent(Objects):
    container = PersistentMapping
    new = Row


class ChangedInPlace(Objects):
    """Nothing is ever assigned: a plain list inside the object is changed."""

    def new(self, value):
        return Thing(value=[value])

    def read(self, row):
        return row.value[0]

    def write(self, row, value):
        row.value[0] = value


TABLES = [Objects, PlainPersistent, ChangedInPlace, InBTree, InMap]
