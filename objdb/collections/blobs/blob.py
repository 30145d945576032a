"""objdb.Blob."""

import copy
import copyreg
from collections.abc import Callable
from typing import Any, BinaryIO, Literal, cast

from objdb.collections.base import joined_state, split_state
from objdb.collections.blobs.content import Content
from objdb.collections.blobs.file import CONTENT, MODES, BlobFile, content_of, locked
from objdb.collections.blobs.nodes import CHUNK_SIZE, Bytes
from objdb.objects.classes import stored_as
from objdb.objects.native import instance_dict
from objdb.objects.persistent import Composite
from objdb.storage.deferred import shutil

PART = "objdb:blob"


@stored_as("objdb:Blob")
class Blob(Composite):
    """A persistent file of any size. It commits, aborts and rolls back as any object does."""

    __module__ = "objdb"

    def __init__(self, data: Bytes = b"") -> None:
        with BlobFile(self, "wb") as file:
            file.write(data)

    @property
    def size(self) -> int:
        with locked(self):
            return content_of(self).size

    def open(self, mode: Literal["rb", "wb", "ab", "r+b"] = "rb") -> BinaryIO:
        """A seekable binary file. What is written to it is in the blob at once."""
        spelled = "r+b" if cast(str, mode) == "rb+" else mode
        if spelled not in MODES:
            raise ValueError(f"a blob's mode is 'rb', 'wb', 'ab' or 'r+b', not {mode!r}")
        return cast(BinaryIO, BlobFile(self, spelled))

    def __repr__(self) -> str:
        if self._p_changed is None:
            return f"<{type(self).__name__}, not loaded>"
        return f"<{type(self).__name__} of {self.size:,} bytes>"

    def _p_with_parts(self, state: Any) -> Any:
        attributes, slots = split_state(state)
        (content := content_of(self)).seal()
        return joined_state({**attributes, PART: (content.size, content.root)}, slots)

    def _p_restore(self, stored: Any, restore: Callable[[Any, Any], None]) -> None:
        attributes, slots = split_state(stored)
        if PART not in attributes:
            raise TypeError("it was stored before its class became a Blob")
        # Before, since a subclass's __setstate__ may read it; and after, since that may clear it.
        content = instance_dict(self)[CONTENT] = Content(*attributes.pop(PART))
        restore(self, joined_state(attributes, slots))
        instance_dict(self)[CONTENT] = content

    # A copy or a pickle has the bytes, and not the nodes, so it can go into any database.

    def __reduce__(self) -> tuple[Any, ...]:
        with BlobFile(self, "rb") as file:
            state = self._p_attributes(), file.read()
        return copyreg.__newobj__, (type(self),), state, None, None, fill  # type: ignore[attr-defined]

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Any:
        twin, attributes = type(self).__new__(type(self)), self._p_attributes()
        if memo is not None:
            memo[id(self)] = twin
            attributes = copy.deepcopy(attributes, memo)
        twin.__setstate__(attributes)
        with BlobFile(self, "rb") as source, BlobFile(twin, "wb") as target:
            shutil.copyfileobj(source, target, CHUNK_SIZE)
        return twin

    __copy__ = __deepcopy__

    def _p_attributes(self) -> Any:
        return joined_state(*split_state(self.__getstate__()))


def fill(twin: Blob, state: tuple[Any, bytes]) -> None:
    """Pickles of blobs name this function, so it must stay where it is."""
    twin.__setstate__(state[0])
    Blob.__init__(twin, state[1])
