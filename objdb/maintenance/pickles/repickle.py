"""Pickling what safe_unpickle read, so that it loads as the original value."""

import io
import pickle
from typing import Any

from objdb.maintenance.pickles.safe_unpickle import (
    EXTENSIONS,
    Global,
    Instance,
    Reference,
    global_for,
)
from objdb.objects.pickling import PROTOCOL
from objdb.storage.values import CommitId, Oid, Record


class _HasGlobalsError(Exception):
    """The value needs the Python pickler."""


class _CPickler(pickle.Pickler):
    """The fast pickler, for values with no Global. It would import any name that it wrote."""

    def reducer_override(self, obj: object) -> Any:
        raise _HasGlobalsError


class _PythonPickler(pickle._Pickler):
    """The slower pickler, which writes a Global or Instance as the opcodes it came from."""

    save: Any
    write: Any
    memo: Any
    memoize: Any
    get: Any

    def _save_global(self, name: Global) -> None:
        if name.module == EXTENSIONS:
            self.write(pickle.EXT4 + int(name.qualname).to_bytes(4, "little"))
        elif name.owner:
            attribute = name.qualname[len(name.owner.qualname) + 1 :]
            self._save_pair(
                global_for("builtins", "getattr"), (name.owner, attribute), pickle.REDUCE
            )
        else:
            self._save_pair(name.module, name.qualname, pickle.STACK_GLOBAL)
        self.memoize(name)

    def _save_pair(self, first: object, second: object, opcode: bytes) -> None:
        self.save(first)
        self.save(second)
        self.write(opcode)

    def _save_instance(self, instance: Instance) -> None:
        factory = instance.factory
        if instance.by_new and type(factory) is Global:
            # Named directly, because the `allow` option refuses a class fetched with getattr.
            factory = global_for(factory.module, factory.qualname)
        if instance.kwargs:
            self.save(factory)
            self._save_pair(instance.args, instance.kwargs, pickle.NEWOBJ_EX)
        else:
            self._save_pair(
                factory, instance.args, pickle.NEWOBJ if instance.by_new else pickle.REDUCE
            )
        if id(instance) in self.memo:  # it refers to itself, and was saved with its arguments
            self.write(pickle.POP + self.get(self.memo[id(instance)][0]))
            return
        self.memoize(instance)
        if instance.items:
            self.write(pickle.MARK)
            for item in instance.items:
                self.save(item)
            self.write(pickle.APPENDS)
        for key, value in instance.entries:
            self._save_pair(key, value, pickle.SETITEM)
        if instance.setter:
            self._save_pair(instance.setter, (instance, instance.state), pickle.REDUCE + pickle.POP)
        elif instance.state is not None:
            self.save(instance.state)
            self.write(pickle.BUILD)

    dispatch: Any = {  # type: ignore[misc]  # noqa: RUF012
        **pickle._Pickler.dispatch,
        Global: _save_global,
        Instance: _save_instance,
    }


def dump(value: object) -> tuple[bytes, tuple[Reference, ...]]:
    """Return the value's pickle, and its persistent references in order."""
    try:
        return _dump_with(_CPickler, value)
    except _HasGlobalsError:
        return _dump_with(_PythonPickler, value)


def _dump_with(cls: Any, value: object) -> tuple[bytes, tuple[Reference, ...]]:
    references: list[Reference] = []

    def persistent_id(obj: object) -> str | None:
        if type(obj) is not Reference:
            return None
        references.append(obj)
        return obj.kind

    pickler = cls(output := io.BytesIO(), PROTOCOL)
    pickler.persistent_id = persistent_id
    pickler.dump(value)
    return output.getvalue(), tuple(references)


class RecordBuilder:
    """Builds the records of one commit, and allocates oids for new objects."""

    def __init__(self, commit_id: CommitId, next_oid: int) -> None:
        self.commit_id = commit_id
        self._next_oid = next_oid

    def peek_oid(self) -> Oid:
        """Return the oid that the next allocation will get."""
        return self._next_oid.to_bytes(8, "big")

    def allocate(self, kind: str) -> Reference:
        reference = Reference(self.peek_oid(), kind)
        self._next_oid += 1
        return reference

    def record(self, target: Reference, state: object) -> Record:
        data, references = dump(state)
        oids: Oid = b"".join([reference.oid for reference in references])
        return Record(target.oid, oids, target.kind.encode(), data, self.commit_id)
