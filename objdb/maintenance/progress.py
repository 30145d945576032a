"""The progress of a long job, which the command line displays."""

from collections.abc import Iterable, Iterator

from objdb.storage.values import Commit, Record


def record_size(record: Record) -> int:
    return len(record.references) + len(record.kind) + len(record.state)


class Progress:
    stage = ""
    done = 0  # bytes
    total = 0  # an upper bound for `done`, or 0 if none is known

    def begin(self, stage: str, total: int = 0) -> None:
        self.stage, self.done, self.total = stage, 0, total

    def advance(self, size: int) -> None:
        self.done += size

    def advance_to(self, offset: int) -> None:
        self.done = offset

    def track(self, entries: Iterable[Record | Commit]) -> Iterator[Record | Commit]:
        """Yield the entries, and advance by the size of each record."""
        for entry in entries:
            if isinstance(entry, Record):
                self.advance(record_size(entry))
            yield entry
