"""Converting the current state of a ZODB FileStorage, without the application's classes."""

import io
import os
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import pairwise
from typing import Any, NamedTuple

from persistent.timestamp import TimeStamp

from objdb.collections.keys import checked_key
from objdb.errors import CorruptionError, Error, FormatError
from objdb.maintenance.file_storage import decode_record, has_commit_from, open_file_storage
from objdb.maintenance.inert import Instance, Name, Reference, Unpickler, name_for
from objdb.maintenance.lost import LOST, stand_in
from objdb.maintenance.nodes import MAP, c_twin_of, is_leaf_kind, leaf_kind_for
from objdb.maintenance.planting import boxed, plant_map
from objdb.maintenance.progress import Progress
from objdb.maintenance.repickling import RecordMaker
from objdb.maintenance.standard import WEAK_REFERENCE, sort_key
from objdb.maintenance.stored import class_name
from objdb.maintenance.walking import Frontier
from objdb.objects.shapes import WITH_ARGUMENTS
from objdb.storage import Location, create_storage
from objdb.storage.values import ROOT, Commit, Contents, Oid, Record, oid_text

BLOB = "ZODB.blob:Blob"
OTHER_KEYS = "other-root-keys"


class Imported(NamedTuple):
    objects: int
    problems: list[str]  # whatever was not carried over as it was


class _NotCarriedError(Exception):
    """Its message goes on from "object 0x1"."""


def import_zodb(source: str, destination: Location, progress: Progress) -> Imported:
    with closing(open_file_storage(source)) as storage:
        conversion = _Conversion(storage, progress)
        if unread := os.path.getsize(source) - storage.getSize():
            if has_commit_from(source, storage.getSize()):
                raise CorruptionError(
                    f"{source} is damaged at offset {storage.getSize()}, or is being written: "
                    "committed transactions follow, which ZODB cannot reach; try its fsrecover"
                )
            conversion.problems.append(
                f"the last {unread} bytes of {source} are not a finished transaction"
            )
        progress.begin("importing", storage.getSize())
        create_storage(destination, Contents(conversion.entries(os.path.basename(source))))
    return Imported(conversion.objects, conversion.problems)


class _Conversion:
    """Objects keep their oids, so weak references and oids that the program noted still hold."""

    def __init__(self, storage: Any, progress: Progress) -> None:
        self.objects = 0
        self.problems: list[str] = []
        self._storage = storage
        self._progress = progress
        self._last_oid: Oid = storage._oid  # a read-only storage has no public way to tell
        now = time.time_ns() // 1000
        self._maker = RecordMaker(now, int.from_bytes(self._last_oid, "big") + 1)
        self._frontier = Frontier()
        self._stand_ins: list[Record] = []
        self._current = ROOT

    def entries(self, name: str) -> Iterator[Record | Commit]:
        written = bytearray()
        self._frontier.extend(ROOT)
        for oid in self._frontier:
            self._current = oid
            self.objects += 1
            for record in self._convert(oid):
                written += record.oid
                yield record
            while self._stand_ins:
                written += self._stand_ins[-1].oid
                yield self._stand_ins.pop()
        yield Commit(self._maker.commit_id, f"imported from {name}", bytes(written))

    def _convert(self, oid: Oid) -> Iterator[Record]:
        if oid == ROOT:
            yield from self._convert_root()
            return
        try:
            kind, arguments, state, written_at = self._read(oid)
            if kind == BLOB:
                raise _NotCarriedError("is a blob, whose data is not in the FileStorage")
            records = list(self._records(Reference(oid, kind), arguments, state))
        except _NotCarriedError as error:
            self.objects -= 1
            yield self._lost(oid, f"object {oid_text(oid)} {error}")
            return
        for record in records:  # _p_mtime comes from this
            yield record._replace(commit_id=max(1, min(written_at, record.commit_id)))

    def _records(self, target: Reference, arguments: Any, state: Any) -> Iterator[Record]:
        leaf_kind = leaf_kind_for(target.kind)
        if arguments is not None:
            target.kind += WITH_ARGUMENTS.decode()
            state = (arguments, {}, state)
        elif leaf_kind and not is_leaf_kind(target.kind):
            match state:
                case ((inline,),):  # here a leaf always has a record of its own
                    leaf = self._maker.new(leaf_kind)
                    yield self._maker.record(leaf, inline)
                    state = ((leaf,), leaf)
        yield self._maker.record(target, state)

    def _lost(self, oid: Oid, problem: str) -> Record:
        self.problems.append(problem)
        return stand_in(self._maker, oid, f"not imported from ZODB: {problem}")

    def _load(self, oid: Oid) -> tuple[bytes, bytes] | None:
        try:
            found: tuple[bytes, bytes] = self._storage.load(oid)
        except KeyError:
            return None
        except OSError:
            raise
        except Exception as error:
            raise CorruptionError(f"ZODB cannot read object {oid_text(oid)}: {error}") from error
        return found

    def _read(self, oid: Oid) -> tuple[str, Any, Any, int]:
        """The class, the arguments for __new__, the state, and the time in microseconds."""
        if not (found := self._load(oid)):
            raise _NotCarriedError("is referred to, but is not in the FileStorage")
        data, serial = found
        self._progress.done += len(data)
        try:
            unpickler = Unpickler(io.BytesIO(decode_record(data)))
        except ValueError as error:
            raise _NotCarriedError(f"cannot be read ({error})") from None
        unpickler.persistent_load = self._resolve  # type: ignore[method-assign]
        try:
            description, state = unpickler.load(), unpickler.load()
        except (Error, OSError):
            raise
        except Exception as error:
            raise _NotCarriedError(f"cannot be read ({type(error).__name__}: {error})") from None
        kind, arguments = _described(description)
        if kind is None:
            raise _NotCarriedError("has a class that is itself stored in the database")
        return kind, arguments, state, round(TimeStamp(serial).timeTime() * 1e6)

    def _resolve(self, reference: Any) -> object:
        match reference:
            case bytes() | str():
                return self._strong(reference, None)
            case tuple((oid, cls)):
                return self._strong(oid, _described((cls, None))[0])
            case ["w", (oid,)] | [oid]:
                return self._weak(_as_oid(oid))
            case ["w", (oid, database)] | ["n" | "m", (database, oid, *_)]:
                lost = self._maker.new(LOST)
                problem = (
                    f"object {oid_text(self._current)} refers to {oid_text(_as_oid(oid))} "
                    f"in another database, {database!r}"
                )
                self._stand_ins.append(self._lost(lost.oid, problem))
                return _weak_reference(lost.oid) if reference[0] == "w" else lost
        raise ValueError("a reference of an unknown form")

    def _strong(self, stored_oid: object, kind: str | None) -> Reference:
        oid = _as_oid(stored_oid)
        if oid > self._last_oid:  # dangling, and among the oids that we give out
            lost = self._maker.new(LOST)
            problem = f"object {oid_text(oid)} is referred to, but is not in the FileStorage"
            self._stand_ins.append(self._lost(lost.oid, problem))
            return lost
        self._frontier.extend(oid)
        kind = MAP if oid == ROOT else kind or self._kind_of(oid)
        return Reference(oid, LOST if kind == BLOB else kind)

    def _kind_of(self, oid: Oid) -> str:
        if not (found := self._load(oid)):
            return LOST
        try:
            unpickler = Unpickler(io.BytesIO(decode_record(found[0])))
            unpickler.persistent_load = lambda _: None  # type: ignore[method-assign]
            return _described(unpickler.load())[0] or LOST
        except Exception:
            return LOST  # it is named when its own turn comes

    def _weak(self, oid: Oid) -> Instance:
        """A target that nothing else holds comes too, and lasts until the first compaction."""
        if oid > self._last_oid:
            oid = self._maker.new(LOST).oid  # dead, and must never come to mean another object
        elif oid not in self._frontier.met and self._load(oid):
            self._frontier.extend(oid)
        return _weak_reference(oid)

    def _convert_root(self) -> Iterator[Record]:
        try:
            kind, _, attributes, _ = self._read(ROOT)
        except _NotCarriedError as error:
            raise FormatError(f"the root object {error}") from None
        match attributes:
            case {"data": dict(data), **rest} | {"_container": dict(data), **rest}:
                pass
            case _:
                raise FormatError(f"the root object is a {class_name(kind)}, not a mapping")
        if not _sort_together(list(data)):
            data = yield from self._with_str_keys(data)
        entries = []
        for key in sorted(data, key=sort_key):
            entries.append((key, (yield from boxed(self._maker, data[key]))))
        yield from plant_map(self._maker, Reference(ROOT, MAP), entries, rest)

    def _with_str_keys(self, data: dict[Any, Any]) -> Generator[Record, None, dict[Any, Any]]:
        kept = {key: value for key, value in data.items() if type(key) is str}
        others = {key: value for key, value in data.items() if type(key) is not str}
        name = OTHER_KEYS
        while name in kept:
            name += "+"
        kept[name] = self._maker.new("persistent.mapping:PersistentMapping")
        yield self._maker.record(kept[name], {"data": others})
        self.problems.append(
            f"the root's keys do not sort together, so the {len(others)} that are not strings "
            f"are now in root[{name!r}]"
        )
        return kept


def _described(description: Any) -> tuple[str | None, Any]:
    """The stored name and the arguments in one of ZODB's descriptions of a class."""
    match description:
        case Name():
            return c_twin_of(f"{description.module}:{description.qualified}"), None
        case (Name() as cls, None | tuple() as arguments):
            return _described(cls)[0], arguments
        case ((str(module), str(name)), None | tuple() as arguments):
            return c_twin_of(f"{module}:{name}"), arguments
    return None, None


def _as_oid(stored: object) -> Oid:
    oid = stored.encode("ascii") if type(stored) is str else stored
    if type(oid) is not bytes or len(oid) != len(ROOT):
        raise ValueError("a reference has no oid")
    return oid


def _weak_reference(oid: Oid) -> Instance:
    return Instance(name_for(*WEAK_REFERENCE), (oid,))


def _sort_together(keys: list[Any]) -> bool:
    try:
        ordered = sorted(checked_key(sort_key(key)) for key in keys)
        return all(left < right for left, right in pairwise(ordered))
    except (TypeError, ArithmeticError):
        return False
