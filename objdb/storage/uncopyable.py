"""The base of whatever owns a descriptor."""

from typing import NoReturn


class Uncopyable:
    """Refuses copy, deepcopy and pickle, since a copy would close the descriptor a second time."""

    __slots__ = ()

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError(
            f"cannot copy or pickle a {type(self).__name__}, which owns open files; "
            "open the database again, or copy its data with backup()"
        )
