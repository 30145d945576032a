"""Numbers as bytes that sort as they do, and are the same for an equal int, float and Decimal.

A magnitude has up to three parts, each present only if those before it are not exact:

1. 0x80 + n, then n bytes: twice the whole part, plus 1 if there is a fraction. From 2**63 on
   it is the single byte 0x89.
2. Eight bytes: twice the bits of the largest float that is not above it, plus 1 if that is below.
3. Its decimal exponent, and its digits.

A negative number has every bit of its magnitude inverted.
"""

import math
import struct
from decimal import Decimal

_ZERO, _LARGE = 0x80, 0x89
_LIMIT = 2**63
_INVERT = bytes(range(255, -1, -1))
# Each digit is a hexadecimal digit one higher, which leaves 0 to end them.
_PACK_DIGITS = bytes.maketrans(bytes(range(10)), b"123456789a")
_UNPACK_DIGITS = str.maketrans("123456789a", "0123456789")

Number = int | float | Decimal


def encode_number(number: Number) -> bytes:
    magnitude = number.copy_abs() if isinstance(number, Decimal) else abs(number)
    if magnitude >= _LIMIT:
        data = bytes([_LARGE]) + _exactly(magnitude)
    elif (whole := int(magnitude)) == magnitude:
        data = _counted(2 * whole)
    else:
        data = _counted(2 * whole + 1) + _exactly(magnitude)
    return data.translate(_INVERT) if number < 0 else data


def _counted(natural: int) -> bytes:
    size = (natural.bit_length() + 7) >> 3
    return bytes([_ZERO + size]) + natural.to_bytes(size, "big")


def _exactly(magnitude: Number) -> bytes:
    if isinstance(magnitude, float):
        return _float_bits(magnitude, is_below=False)
    exact = Decimal(magnitude)
    floor = float(exact)
    if Decimal.from_float(floor) > exact:
        floor = math.nextafter(floor, 0)
    if Decimal.from_float(floor) == exact:
        return _float_bits(floor, is_below=False)
    digits = bytes(exact.as_tuple().digits).rstrip(b"\0").translate(_PACK_DIGITS).decode()
    packed = bytes.fromhex(digits + "0" * (len(digits) % 2)) + b"\0"
    return _float_bits(floor, is_below=True) + encode_number(exact.adjusted()) + packed


def _float_bits(number: float, is_below: bool) -> bytes:
    return (2 * int.from_bytes(struct.pack(">d", number), "big") + is_below).to_bytes(8, "big")


def decode_number(data: bytes, at: int) -> tuple[Number, int]:
    """Return the number at an offset, and its end. The caller checks that it encodes the same."""
    invert = data[at] < _ZERO
    is_large = data[at] in (_LARGE, _INVERT[_LARGE])
    doubled, at = (1, at + 1) if is_large else _read_counted(data, at)
    if doubled % 2 == 0:
        return doubled // 2, at
    bits = int.from_bytes(_read(data, at, 8, invert), "big")
    if bits % 2 == 0:
        (number,) = struct.unpack(">d", (bits // 2).to_bytes(8, "big"))
        if math.isnan(number):
            raise ValueError("NaN is no key")
        return -number if invert else number, at + 8
    doubled, at = _read_counted(data, at + 8)
    end = data.index(0xFF if invert else 0, at)
    digits = _read(data, at, end - at, invert).hex().rstrip("0").translate(_UNPACK_DIGITS)
    exponent = (-doubled if invert else doubled) // 2 - len(digits) + 1
    exact = Decimal(f"{'-' * invert}{digits}E{exponent}")
    if exact.is_nan():  # in a context that does not trap bad syntax
        raise ValueError("NaN is no key")
    return exact, end + 1


def _read_counted(data: bytes, at: int) -> tuple[int, int]:
    invert = data[at] < _ZERO
    size = _read(data, at, 1, invert)[0] - _ZERO
    natural = int.from_bytes(_read(data, at + 1, size, invert), "big")
    return -natural if invert else natural, at + 1 + size


def _read(data: bytes, at: int, size: int, invert: bool) -> bytes:
    return data[at : at + size].translate(_INVERT if invert else None)
