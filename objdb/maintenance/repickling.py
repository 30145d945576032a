"""Writing inert values as records, which then load as the values that they stand for."""

import io
import pickle
from typing import Any

from objdb.maintenance.inert import EXTENSIONS, Instance, Name, Reference, name_for
from objdb.objects.pickling import PROTOCOL
from objdb.storage.values import CommitId, Oid, Record


class _HasNamesError(Exception):
    pass


class _PlainPickler(pickle.Pickler):
    """The fast one. It cannot write a name without importing it."""

    def reducer_override(self, obj: object) -> Any:
        raise _HasNamesError


class _NamingPickler(pickle._Pickler):
    save: Any
    write: Any
    memo: Any
    memoize: Any
    get: Any

    def _save_name(self, name: Name) -> None:
        if name.module == EXTENSIONS:
            self.write(pickle.EXT4 + int(name.qualified).to_bytes(4, "little"))
        elif name.owner:
            attribute = name.qualified[len(name.owner.qualified) + 1 :]
            self._call(name_for("builtins", "getattr"), (name.owner, attribute), pickle.REDUCE)
        else:
            self._call(name.module, name.qualified, pickle.STACK_GLOBAL)
        self.memoize(name)

    def _call(self, first: object, second: object, opcode: bytes) -> None:
        self.save(first)
        self.save(second)
        self.write(opcode)

    def _save_instance(self, instance: Instance) -> None:
        maker = instance.maker
        if instance.by_new and type(maker) is Name:
            maker = name_for(maker.module, maker.qualified)  # `allow` takes no class by getattr
        if instance.kwargs:
            self.save(maker)
            self._call(instance.args, instance.kwargs, pickle.NEWOBJ_EX)
        else:
            self._call(maker, instance.args, pickle.NEWOBJ if instance.by_new else pickle.REDUCE)
        if id(instance) in self.memo:  # it is among its own arguments, and was finished there
            self.write(pickle.POP + self.get(self.memo[id(instance)][0]))
            return
        self.memoize(instance)
        if instance.items:
            self.write(pickle.MARK)
            for item in instance.items:
                self.save(item)
            self.write(pickle.APPENDS)
        for key, value in instance.entries:
            self._call(key, value, pickle.SETITEM)
        if instance.setter:
            self._call(instance.setter, (instance, instance.state), pickle.REDUCE + pickle.POP)
        elif instance.state is not None:
            self.save(instance.state)
            self.write(pickle.BUILD)

    dispatch: Any = {  # type: ignore[misc]  # noqa: RUF012
        **pickle._Pickler.dispatch,
        Name: _save_name,
        Instance: _save_instance,
    }


def dump(value: object) -> tuple[bytes, tuple[Reference, ...]]:
    """A pickle, and what it refers to in order."""
    try:
        return _dump_with(_PlainPickler, value)
    except _HasNamesError:
        return _dump_with(_NamingPickler, value)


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


class RecordMaker:
    """Makes the records of one commit, and gives out oids for them."""

    def __init__(self, commit_id: CommitId, next_oid: int) -> None:
        self.commit_id = commit_id
        self.next_oid = next_oid

    def new(self, kind: str) -> Reference:
        self.next_oid += 1
        return Reference((self.next_oid - 1).to_bytes(8, "big"), kind)

    def record(self, target: Reference, state: object) -> Record:
        data, references = dump(state)
        oids: Oid = b"".join([reference.oid for reference in references])
        return Record(target.oid, oids, target.kind.encode(), data, self.commit_id)
