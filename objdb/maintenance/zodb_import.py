"""Converting the current state of a ZODB FileStorage, without the application's classes."""

import io
import os
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

from persistent.timestamp import TimeStamp

from objdb.collections.key_types import PATH_CLASSES, PathKey
from objdb.collections.keys import checked_key
from objdb.errors import CorruptionError, Error, FormatError
from objdb.maintenance.bulk_load import build_blob, build_map, encode_value, unused_key
from objdb.maintenance.file_storage import (
    decode_record,
    has_commit_at_or_after,
    open_blob_file,
    open_file_storage,
)
from objdb.maintenance.lost import placeholder_record
from objdb.maintenance.pickles.blobs import BLOB
from objdb.maintenance.pickles.repickle import RecordBuilder
from objdb.maintenance.pickles.safe_unpickle import (
    Global,
    Instance,
    Reference,
    SafeUnpickler,
    global_for,
)
from objdb.maintenance.pickles.standard_types import NONE_KEY, PATH_KEY, WEAK_REFERENCE, sort_key
from objdb.maintenance.pickles.stored_object import class_name
from objdb.maintenance.pickles.trees import LOST, MAP, c_class_name, is_leaf_kind, leaf_kind_for
from objdb.maintenance.progress import Progress
from objdb.objects.layouts import WITH_ARGUMENTS
from objdb.storage import Location, create_storage
from objdb.storage.log.native import OidQueue
from objdb.storage.values import ROOT, Commit, Contents, Oid, Record, oid_text

ZODB_BLOB = "ZODB.blob:Blob"
OTHER_KEYS = "other-root-keys"
_DANGLING = "is referred to, but is not in the FileStorage"


class ImportResult(NamedTuple):
    objects: int
    problems: list[str]  # one line for each thing that was lost or changed


class _UnconvertibleError(Exception):
    """One object cannot be imported. The message completes a sentence such as "object 0x1 ..."."""


def import_zodb(
    source: str, destination: Location, progress: Progress, blob_dir: str | None = None
) -> ImportResult:
    """Create a database from the current state of a FileStorage, and of its blobs."""
    if blob_dir is not None:
        os.scandir(blob_dir).close()  # a mistyped name must fail, and not lose every blob
    with closing(open_file_storage(source)) as storage:
        converter = _Converter(storage, blob_dir, progress)
        if unread := os.path.getsize(source) - storage.getSize():
            if has_commit_at_or_after(source, storage.getSize()):
                raise CorruptionError(
                    f"{source} is damaged at offset {storage.getSize()}, or is being written: "
                    "committed transactions follow, which ZODB cannot reach; try its fsrecover"
                )
            converter.problems.append(
                f"the last {unread} bytes of {source} are not a finished transaction"
            )
        progress.begin("importing", storage.getSize())
        create_storage(destination, Contents(converter.entries(os.path.basename(source))))
    return ImportResult(converter.objects, converter.problems)


class _Converter:
    """Converts the objects that the root reaches.

    They keep their oids, so weak references and oids that the application saved stay valid.
    """

    def __init__(self, storage: Any, blob_dir: str | None, progress: Progress) -> None:
        self.objects = 0
        self.problems: list[str] = []
        self._storage = storage
        self._blob_dir = blob_dir
        self._progress = progress
        self._last_oid: Oid = storage._oid  # a read-only storage has no public way to tell
        now = time.time_ns() // 1000
        self._builder = RecordBuilder(now, int.from_bytes(self._last_oid, "big") + 1)
        self._queue = OidQueue()
        self._placeholders: list[Record] = []
        self._current_oid = ROOT

    def entries(self, name: str) -> Iterator[Record | Commit]:
        """Yield the records of all objects, and then the one commit that holds them."""
        written = bytearray()
        self._queue.extend(ROOT)
        for oid in self._queue:
            self._current_oid = oid
            self.objects += 1
            for record in self._convert(oid):
                written += record.oid
                yield record
            while self._placeholders:
                written += self._placeholders[-1].oid
                yield self._placeholders.pop()
        yield Commit(self._builder.commit_id, f"imported from {name}", bytes(written))

    def _convert(self, oid: Oid) -> Iterator[Record]:
        if oid == ROOT:
            yield from self._convert_root()
            return
        try:
            kind, arguments, state, serial = self._read_object(oid)
            records: Iterable[Record] = (
                self._blob_records(oid, self._open_blob(oid, serial))
                if kind == ZODB_BLOB
                else list(self._records(Reference(oid, kind), arguments, state))
            )
        except _UnconvertibleError as error:
            self.objects -= 1
            yield self._placeholder(oid, f"object {oid_text(oid)} {error}")
            return
        written_at = round(TimeStamp(serial).timeTime() * 1e6)
        for record in records:  # _p_mtime is derived from a record's commit id
            yield record._replace(commit_id=max(1, min(written_at, record.commit_id)))

    def _open_blob(self, oid: Oid, serial: bytes) -> BinaryIO:
        if self._blob_dir is None:
            raise _UnconvertibleError("is a blob; name the directory of its file with --blob-dir")
        if file := open_blob_file(self._blob_dir, oid, serial):
            return file
        raise _UnconvertibleError(f"is a blob, whose file is not in {self._blob_dir}")

    def _blob_records(self, oid: Oid, file: BinaryIO) -> Iterator[Record]:
        with file:
            yield from build_blob(self._builder, Reference(oid, BLOB), file)

    def _records(self, target: Reference, arguments: Any, state: Any) -> Iterator[Record]:
        leaf_kind = leaf_kind_for(target.kind)
        if arguments is not None:
            target.kind += WITH_ARGUMENTS.decode()
            state = (arguments, {}, state)
        elif leaf_kind and not is_leaf_kind(target.kind):
            match state:
                case ((inline,),):  # ZODB inlines a single leaf; objdb gives it a record
                    leaf = self._builder.allocate(leaf_kind)
                    yield self._builder.record(leaf, inline)
                    state = ((leaf,), leaf)
        yield self._builder.record(target, state)

    def _placeholder(self, oid: Oid, problem: str) -> Record:
        """Report the problem, and return a placeholder's record under this oid."""
        self.problems.append(problem)
        return placeholder_record(self._builder, oid, f"not imported from ZODB: {problem}")

    def _new_placeholder(self, problem: str) -> Reference:
        """Queue a placeholder under a new oid, and return a reference to it."""
        lost = self._builder.allocate(LOST)
        self._placeholders.append(self._placeholder(lost.oid, problem))
        return lost

    def _load_record(self, oid: Oid) -> tuple[bytes, bytes] | None:
        """Return an object's raw data and transaction id, or None if it is missing."""
        try:
            found: tuple[bytes, bytes] = self._storage.load(oid)
        except KeyError:
            return None
        except OSError:
            raise
        except Exception as error:
            raise CorruptionError(f"ZODB cannot read object {oid_text(oid)}: {error}") from error
        return found

    def _read_object(self, oid: Oid) -> tuple[str, Any, Any, bytes]:
        """Return an object's class, arguments for __new__, state, and transaction id."""
        if not (found := self._load_record(oid)):
            raise _UnconvertibleError(_DANGLING)
        data, serial = found
        self._progress.advance(len(data))
        try:
            unpickler = SafeUnpickler(io.BytesIO(decode_record(data)))
        except ValueError as error:
            raise _UnconvertibleError(f"cannot be read ({error})") from None
        unpickler.persistent_load = self._convert_reference  # type: ignore[method-assign]
        try:
            description, state = unpickler.load(), unpickler.load()
        except (Error, OSError):
            raise
        except Exception as error:
            raise _UnconvertibleError(f"cannot be read ({type(error).__name__}: {error})") from None
        kind, arguments = _parse_class(description)
        if kind is None:
            raise _UnconvertibleError("has a class that is itself stored in the database")
        return kind, arguments, state, serial

    def _convert_reference(self, reference: Any) -> object:
        """Convert a persistent id in any of ZODB's forms, and queue its target."""
        match reference:
            case bytes() | str():
                return self._strong_reference(reference, None)
            case tuple((oid, cls)):
                return self._strong_reference(oid, _parse_class((cls, None))[0])
            case ["w", (oid,)] | [oid]:
                return self._convert_weak_reference(_as_oid(oid))
            case ["w", (oid, database)] | ["n" | "m", (database, oid, *_)]:
                lost = self._new_placeholder(
                    f"object {oid_text(self._current_oid)} refers to {oid_text(_as_oid(oid))} "
                    f"in another database, {database!r}"
                )
                return _weak_reference(lost.oid) if reference[0] == "w" else lost
        raise ValueError("a reference of an unknown form")

    def _strong_reference(self, stored_oid: object, kind: str | None) -> Reference:
        oid = _as_oid(stored_oid)
        if oid > self._last_oid:  # dangling, and a new record may be given this oid
            return self._new_placeholder(f"object {oid_text(oid)} {_DANGLING}")
        self._queue.extend(oid)
        kind = MAP if oid == ROOT else kind or self._kind_of(oid)
        return Reference(oid, BLOB if kind == ZODB_BLOB else kind)

    def _kind_of(self, oid: Oid) -> str:
        """Read an object's class from its record, for a reference that does not name it."""
        if not (found := self._load_record(oid)):
            return LOST
        try:
            unpickler = SafeUnpickler(io.BytesIO(decode_record(found[0])))
            unpickler.persistent_load = lambda _: None  # type: ignore[method-assign]
            return _parse_class(unpickler.load())[0] or LOST
        except Exception:
            return LOST  # the problem is reported when that object is converted

    def _convert_weak_reference(self, oid: Oid) -> Instance:
        """Queue the target too. If nothing else refers to it, the first compaction drops it."""
        if oid > self._last_oid:
            # The target is gone. Reserve an unused oid, so that no new record becomes the target.
            oid = self._builder.allocate(LOST).oid
        elif oid not in self._queue and self._load_record(oid):
            self._queue.extend(oid)
        return _weak_reference(oid)

    def _convert_root(self) -> Iterator[Record]:
        """Yield the records of a Map with the root mapping's entries."""
        try:
            kind, _, attributes, _ = self._read_object(ROOT)
        except _UnconvertibleError as error:
            raise FormatError(f"the root object {error}") from None
        match attributes:
            case {"data": dict(data), **rest} | {"_container": dict(data), **rest}:
                pass
            case _:
                raise FormatError(f"the root object is a {class_name(kind)}, not a mapping")
        if _are_sortable(keys := list(map(_stored_form, data))):
            data = dict(zip(keys, data.values(), strict=True))
        else:
            data = yield from self._with_str_keys(data)
        entries = []
        for key in sorted(data, key=sort_key):
            entries.append((key, (yield from encode_value(self._builder, data[key]))))
        yield from build_map(self._builder, Reference(ROOT, MAP), entries, rest)

    def _with_str_keys(self, data: dict[Any, Any]) -> Generator[Record, None, dict[Any, Any]]:
        """Return the root's data with all keys but strings moved into a nested mapping."""
        kept = {key: value for key, value in data.items() if type(key) is str}
        others = {key: value for key, value in data.items() if type(key) is not str}
        name = unused_key(OTHER_KEYS, kept)
        kept[name] = self._builder.allocate("persistent.mapping:PersistentMapping")
        yield self._builder.record(kept[name], {"data": others})
        self.problems.append(
            f"the root's keys do not sort together, so the {len(others)} that are not strings "
            f"are now in root[{name!r}]"
        )
        return kept


def _parse_class(description: Any) -> tuple[str | None, Any]:
    """Return the stored class name and the arguments for __new__, from a record's first pickle."""
    match description:
        case Global():
            return c_class_name(f"{description.module}:{description.qualname}"), None
        case (Global() as cls, None | tuple() as arguments):
            return _parse_class(cls)[0], arguments
        case ((str(module), str(name)), None | tuple() as arguments):
            return c_class_name(f"{module}:{name}"), arguments
    return None, None


def _as_oid(stored: object) -> Oid:
    oid = stored.encode("ascii") if type(stored) is str else stored
    if type(oid) is not bytes or len(oid) != len(ROOT):
        raise ValueError("a reference has no oid")
    return oid


def _weak_reference(oid: Oid) -> Instance:
    return Instance(global_for(*WEAK_REFERENCE), (oid,))


def _stored_form(key: Any, is_part: bool = False) -> Any:
    """Return a key with its paths and each None inside it as a Map stores them."""
    if key is None and is_part:
        return Instance(global_for(*NONE_KEY), ())
    if type(key) is tuple:
        return tuple(_stored_form(part, is_part=True) for part in key)
    if type(key) is Instance and all(type(part) is str for part in key.args):
        module, _, name = (key.name or "").rpartition(".")
        cls = PATH_CLASSES.get("Path" if name == "PosixPath" else name)
        if cls and module in ("pathlib", "pathlib._local"):
            path = PathKey.of(cls(*key.args))
            return Instance(global_for(*PATH_KEY), (path.kind, path.text))
    return key


def _are_sortable(keys: list[Any]) -> bool:
    try:
        ordered = sorted(checked_key(sort_key(key)) for key in keys)
        return all(left < right for left, right in pairwise(ordered))
    except (TypeError, ArithmeticError):
        return False
