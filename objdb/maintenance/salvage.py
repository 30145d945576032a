"""Copying what can still be read from a damaged log, and telling what could not."""

from array import array
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from objdb.errors import CorruptionError, MissingObjectError
from objdb.maintenance.pickles.blobs import CHUNK, PAGE
from objdb.maintenance.pickles.repickle import RecordBuilder
from objdb.maintenance.pickles.stored_object import class_name, kind_of
from objdb.maintenance.progress import Progress
from objdb.maintenance.repair_indexes import IndexRepair
from objdb.objects.detail import is_ahead
from objdb.storage import Location, create_storage
from objdb.storage.log.scanning import CommitEntry, Gap, RawLog, Seal
from objdb.storage.oidset import OidSet
from objdb.storage.values import ROOT, Commit, CommitId, Contents, Oid, Record, split_oids

# Damage can hide the highest oid, and tx.new_id() must not repeat an id that a lost commit took.
SKIPPED_OIDS = 2**32


class LaterCommit(NamedTuple):
    """A commit after the last consistent point."""

    id: CommitId
    note: str | None
    is_whole: bool
    has_write_set: bool  # false if its entry is lost, and with it the list of what it wrote
    is_ahead: bool = False


class AffectedObject(NamedTuple):
    """An object that the copy lacks, or has in an older version than the log had."""

    oid: Oid
    class_name: str | None
    kept_version: CommitId | None  # None if it is lost altogether


class VersionIndex:
    """The log offset of one version of each object, at eight bytes an oid. It is a Version."""

    id = 0

    def __init__(self, log: RawLog) -> None:
        self._log = log
        self._pages: dict[bytes, array[int]] = {}

    def add(self, oid: Oid, offset: int) -> None:
        if (page := self._pages.get(oid[:7])) is None:
            page = self._pages[oid[:7]] = array("Q", bytes(8 * 256))
        page[oid[7]] = offset

    def offset(self, oid: Oid) -> int:
        page = self._pages.get(oid[:7])
        return page[oid[7]] if page else 0

    def get(self, oid: Oid) -> Record | None:
        offset = self.offset(oid)
        return self._log.record_at(offset) if offset else None

    def load(self, oid: Oid) -> Record:
        if record := self.get(oid):
            return record
        raise MissingObjectError("lost", oid)

    def __iter__(self) -> Iterator[Oid]:
        for prefix, page in sorted(self._pages.items()):
            yield from (prefix + bytes([at]) for at, offset in enumerate(page) if offset)


class Salvage:
    """Scans a damaged log, writes a copy of it, and reports what was lost.

    The copy ends at the last consistent point: the last commit that is whole, as are all before it.
    With `take_all`, one more commit adds everything readable after that.
    """

    def __init__(self, log: RawLog, take_all: bool, progress: Progress) -> None:
        self.take_all = take_all
        self.damage = [log.damaged_header] if log.damaged_header else []
        self.consistent_id: CommitId = 0
        self.last_shown_id: CommitId = 0  # the same, but not one that only carries chunks ahead
        self.repairs: list[str] = []
        self._log = log
        self._progress = progress
        self._consistent_offset = 0
        self._newest_id = 0
        self._next_oid = self._keep_history = 0
        self._kept = VersionIndex(log)  # as of the consistent point
        self._newest = VersionIndex(log)
        self._written_later = OidSet()  # known to have been written after that point
        self._stale = OidSet()  # whose newest version is known to be unreadable
        self._ahead = OidSet()  # chunks that were appended ahead after that point
        self._find_consistent_point()
        self._build_indexes()

    def _find_consistent_point(self) -> None:
        """Scan the log for damaged ranges and for the last consistent point."""
        self._progress.begin("looking for damage", self._log.size)
        records, is_consistent = 0, True
        for offset, item in self._log.items():
            self._progress.advance_to(offset)
            if isinstance(item, Record):
                records += 1
                self._newest_id = max(self._newest_id, item.commit_id)
            elif isinstance(item, CommitEntry):
                self._newest_id = max(self._newest_id, item.commit.id)
                is_consistent &= (item.parent, item.records) == (self.consistent_id, records)
                if is_consistent:
                    self.consistent_id, self._consistent_offset = item.commit.id, offset
                    if not (self.last_shown_id and is_ahead(item.commit)):
                        self.last_shown_id = item.commit.id
                records = 0
            elif isinstance(item, Seal):
                self._next_oid = max(self._next_oid, item.next_oid)
                self._keep_history = item.keep_history
            elif (end := item.end or self._log.end_of_data(item.start)) > item.start:
                self.damage.append(Gap(item.start, end))

    def _build_indexes(self) -> None:
        """Scan the log for each object's newest version, and its version at that point."""
        self._progress.begin("indexing", self._log.size)
        referenced, highest = OidSet(), ROOT
        referenced.add(ROOT)
        for offset, item in self._log.items():
            self._progress.advance_to(offset)
            if isinstance(item, Record):
                self._newest.add(item.oid, offset)
                highest = max(highest, item.oid)
                if offset < self._consistent_offset:
                    self._kept.add(item.oid, offset)
                    continue
                self._written_later.add(item.oid)
                self._stale.discard(item.oid)
                for oid in split_oids(item.references):
                    referenced.add(oid)
            elif isinstance(item, CommitEntry) and offset > self._consistent_offset and item.parent:
                for oid in split_oids(item.commit.written):
                    self._written_later.add(oid)
                    if is_ahead(item.commit):
                        self._ahead.add(oid)
                    known = self._newest.get(oid)
                    if known is None or known.commit_id < item.commit.id:
                        self._stale.add(oid)
        for oid in referenced:
            if not self._newest.offset(oid):
                self._written_later.add(oid)
                self._stale.add(oid)
        highest = max(highest, max(self._stale, default=ROOT))
        self._next_oid = max(self._next_oid, int.from_bytes(highest, "big") + 1)
        if any(gap is not self._log.damaged_header for gap in self.damage):
            self._next_oid += SKIPPED_OIDS

    def found_damage(self) -> bool:
        """Tell whether any bytes, commits or collections were damaged. Call it after `write`."""
        return bool(self.damage or self.repairs or next(self.commits(), None))

    def write(self, destination: Location) -> None:
        """Create the copy, or raise CorruptionError if there is nothing to put in it."""
        if not self.consistent_id and not (self.take_all and self._newest_id):
            advice = "--all takes what is readable" if self._newest_id else "restore a backup"
            raise CorruptionError(
                f"{self._log.name} has no consistent point: its first commit is damaged; {advice}"
            )
        self._progress.begin("copying", self._log.size)
        entries = self._progress.track(self._entries())
        keep_history = timedelta(microseconds=self._keep_history)
        create_storage(destination, Contents(entries, keep_history, self._next_oid))

    def _entries(self) -> Iterator[Record | Commit]:
        for offset, item in self._log.items():
            if offset > self._consistent_offset:
                break
            if isinstance(item, Record | CommitEntry):
                yield item if isinstance(item, Record) else item.commit
        if self.take_all:
            yield from self._repair_commit()

    def _repair_commit(self) -> Iterator[Record | Commit]:
        """Yield all that is readable after the consistent point, as one commit."""
        builder = RecordBuilder(self._newest_id + 1, self._next_oid)
        newest = self._newest
        repair = IndexRepair(
            newest, newest, builder, self._written_later, self._stale, self.repairs
        )
        written = bytearray()
        for record in repair.records(all(each.has_write_set for each in self.commits())):
            written += record.oid
            yield record._replace(commit_id=builder.commit_id)
        if written:
            yield Commit(builder.commit_id, "salvaged", bytes(written))

    def commits(self) -> Iterator[LaterCommit]:
        """Yield the commits after the consistent point, oldest first.

        A commit whose own entry is lost is inferred from its records, or from being the parent of
        another.
        """
        last = self.consistent_id
        records: Counter[CommitId] = Counter()
        for offset, item in self._log.items():
            if offset <= self._consistent_offset:
                continue
            if isinstance(item, Record):
                records[item.commit_id] += 1
            elif isinstance(item, CommitEntry):
                commit = item.commit
                # In a log's first commit, records keep the ids of commits that compaction
                # dropped. Those ids are no sign of loss.
                candidates = {item.parent, *(records if last else ())}
                missing = sorted(each for each in candidates if last < each < commit.id)
                yield from (LaterCommit(each, None, False, False) for each in missing)
                found = records[commit.id] if missing else records.total()
                yield LaterCommit(
                    commit.id, commit.note, found == item.records, True, is_ahead(commit)
                )
                last, records = commit.id, Counter()
        unfinished = sorted(each for each in records if each > last)
        for each in unfinished if last else unfinished[-1:]:
            yield LaterCommit(each, None, False, False)

    def affected_objects(self) -> Iterator[AffectedObject]:
        """Yield the objects that the copy lacks or has in an older version, but no blob's nodes."""
        for oid in self._stale if self.take_all else self._written_later:
            newest = self._newest.get(oid)
            if oid in self._ahead or (newest and kind_of(newest) in (PAGE, CHUNK)):
                continue
            kept = newest if self.take_all else self._kept.get(oid)
            name = class_name(kind_of(newest)) if newest else None
            yield AffectedObject(oid, name, kept.commit_id if kept else None)
