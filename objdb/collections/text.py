"""Short texts of keys, values and collections, for messages and for repr."""

import reprlib
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

from objdb.errors import Error
from objdb.objects.native import Base

SHOWN = 5  # items in a repr


class _Short(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxstring = self.maxother = 100

    def repr1(self, x: Any, level: int) -> str:
        # A persistent object's own repr could load any number of others.
        return f"<{type(x).__name__}>" if issubclass(type(x), Base) else super().repr1(x, level)

    def repr_int(self, x: int, level: int) -> str:
        # Python refuses to print an int of some thousand digits.
        bits = x.bit_length()
        return f"<int of {bits} bits>" if bits > 2000 else super().repr_int(x, level)


short = _Short().repr


def preview(owner: object, shown: Callable[[], Iterable[str]], brackets: str = "{}") -> str:
    """A repr of the first few items. It does not fail, not even after the transaction's end."""
    name = type(owner).__name__
    try:
        parts = list(islice(shown(), SHOWN + 1))
    except Error as error:
        return f"<{name} that cannot be read here: {type(error).__name__}>"
    if len(parts) > SHOWN:
        parts[-1] = "..."
    return f"{name}({brackets[:1]}{', '.join(parts)}{brackets[1:]})" if parts else f"{name}()"
