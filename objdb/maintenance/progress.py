"""How far a long job has come, for whoever wants to show it."""

from collections.abc import Iterable, Iterator

from objdb.storage.values import Commit, Record


def size_of(record: Record) -> int:
    return len(record.references) + len(record.kind) + len(record.state)


class Progress:
    stage = ""
    done = 0  # bytes
    total = 0  # at most this many; 0 if that is not known

    def begin(self, stage: str, total: int = 0) -> None:
        self.stage, self.done, self.total = stage, 0, total

    def counting(self, entries: Iterable[Record | Commit]) -> Iterator[Record | Commit]:
        for entry in entries:
            if isinstance(entry, Record):
                self.done += size_of(entry)
            yield entry
