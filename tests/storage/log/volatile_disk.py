"""A model of a disk that, when the power is cut, keeps for sure only what was flushed."""

import os
from itertools import pairwise

SECTOR = 512


class _File:
    def __init__(self, path, durable):
        self.fd = os.open(path, os.O_RDONLY)  # so that its inode number is not used again
        self.durable = durable
        self.pending = ()  # (offset, bytes) for a write, (size, None) for a truncation


class VolatileDisk:
    """Give it to `hooked`. It follows one folder, whose present files count as flushed."""

    def __init__(self, folder):
        self._folder = folder
        self._files = {}
        self._listings = []  # each state of the folder since it was last flushed
        self._look(existing=True)

    def close(self):
        for file in self._files.values():
            os.close(file.fd)

    def _look(self, existing=False):
        listing = {}
        for path in self._folder.iterdir():
            inode = path.stat().st_ino
            if inode not in self._files:
                self._files[inode] = _File(path, path.read_bytes() if existing else b"")
            listing[path.name] = self._files[inode]
        if [listing] != self._listings[-1:]:
            self._listings.append(listing)

    def __call__(self, call):
        self._look()
        if call.operation == "flush directory":
            del self._listings[:-1]
        elif call.operation in ("write", "truncate"):
            self._file_of(call).pending += ((call.offset, call.data or None),)
        elif call.operation == "flush":
            file = self._file_of(call)
            file.durable, file.pending = _applied(file.durable, file.pending), ()

    def fail_flush(self, call):
        """As Linux does: the pages count as clean, so no later flush writes them."""
        self._file_of(call).pending = ()

    def take_as_flushed(self, path):
        """For a file that another process wrote and flushed. Its name may still be lost."""
        self._look()
        self._files[path.stat().st_ino].durable = path.read_bytes()

    def _file_of(self, call):
        return self._files[os.fstat(call.fd).st_ino]

    def outcomes(self, rng, count):
        """What the folder might hold after a cut now: the two extremes, then random mixtures."""
        self._look()
        oldest, newest = self._listings[0], self._listings[-1]
        yield {name: file.durable for name, file in oldest.items()}
        yield {name: file.durable for name, file in newest.items()}
        names = sorted({name for listing in self._listings for name in listing})
        for _ in range(count):
            chosen = {name: rng.choice(self._listings).get(name) for name in names}
            yield {
                name: _applied(file.durable, _survivors(file, rng))
                for name, file in chosen.items()
                if file
            }


def _survivors(file, rng):
    """Some sectors of the writes, in any order; a few torn or, if they bring news, garbled."""
    share, pieces = rng.choice([0.3, 0.7, 0.95, 1.0]), []
    for offset, data in file.pending:
        if data is None:
            pieces.append((offset, None))
            continue
        cuts = [0, *range(SECTOR - offset % SECTOR, len(data), SECTOR), len(data)]
        for start, end in pairwise(cuts):
            piece = data[start:end]
            is_news = not file.durable.startswith(piece, offset + start)
            if is_news and rng.random() > share and rng.random() < 0.3:
                piece = rng.choice([piece[: rng.randrange(len(piece))], rng.randbytes(len(piece))])
            pieces.append((offset + start, piece))
    pieces = [piece for piece in pieces if rng.random() < share]
    if rng.random() < 0.3:
        rng.shuffle(pieces)
    return pieces


def _applied(content, changes):
    content = bytearray(content)
    for offset, data in changes:
        content.extend(bytes(max(offset - len(content), 0)))
        if data is None:
            del content[offset:]
        else:
            content[offset : offset + len(data)] = data
    return bytes(content)
