"""CRC32C by the CPU's instruction and by tables, against published vectors."""

import platform
import sys
from pathlib import Path

import pytest

from objdb._native import ffi, lib
from tests.storage.log import plain_reader

# The usual check value, then the examples of RFC 3720, appendix B.4.
VECTORS = [
    (b"", 0),
    (b"123456789", 0xE3069283),
    (bytes(32), 0x8A9136AA),
    (b"\xff" * 32, 0x62A8AB43),
    (bytes(range(32)), 0x46DD794E),
    (bytes(reversed(range(32))), 0x113FDB5C),
]

both = pytest.mark.parametrize(
    "crc32c", [lib.odb_crc32c, lib.odb_crc32c_portable], ids=["chosen", "portable"]
)


@both
def test_published_vectors(crc32c):
    assert [(data, crc32c(0, data, len(data))) for data, _ in VECTORS] == VECTORS


def test_the_tests_own_checksum_gives_the_published_vectors():
    assert [(data, plain_reader.crc32c(data)) for data, _ in VECTORS] == VECTORS


def test_both_agree_at_every_length_and_alignment(rng):
    data = ffi.from_buffer(rng.randbytes(13_000))
    for size in range(12_990):
        arguments = rng.getrandbits(32), data + size % 9, size
        assert lib.odb_crc32c(*arguments) == lib.odb_crc32c_portable(*arguments), size


@both
def test_a_checksum_can_be_continued(crc32c, rng):
    data = rng.randbytes(20_000)
    whole = plain_reader.crc32c(data)
    for cut in rng.sample(range(len(data)), 50):
        assert crc32c(crc32c(0, data, cut), data[cut:], len(data) - cut) == whole


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"),
    reason="reads the flags of an x86 CPU; tests/native/ does this for ARM",
)
def test_the_instruction_is_used_where_the_cpu_has_it():
    assert lib.odb_crc32c_uses_cpu() == ("sse4_2" in Path("/proc/cpuinfo").read_text())
