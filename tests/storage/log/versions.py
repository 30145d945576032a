"""The format version in a log's header."""

from tests.storage.log.plain_reader import crc32c


def version_of(path):
    return int.from_bytes(path.read_bytes()[8:12], "little")


def label_as_format_1(path):
    """Make a closed log one of format 1, as far as this release can tell."""
    with path.open("r+b") as log:
        header = bytearray(log.read(32))
        header[8] = 1
        log.seek(0)
        log.write(header + crc32c(header).to_bytes(4, "little"))
