"""A __dict__ as the program sees it, when objdb keeps attributes of its own there too."""

from collections.abc import Iterator, Mapping, MutableMapping
from typing import Any


def name_taken(name: str) -> str:
    return f"objdb keeps a collection's contents in {name}; use another name"


class OwnAttributes(MutableMapping[str, Any]):
    """So that copying, clearing or replacing the __dict__ never touches the hidden ones."""

    def __init__(self, attributes: dict[str, Any], hidden: frozenset[str]) -> None:
        self._attributes = attributes
        self._hidden = hidden

    def __getitem__(self, name: str) -> Any:
        if name in self._hidden:
            raise KeyError(name)
        return self._attributes[name]

    def __setitem__(self, name: str, value: Any) -> None:
        if name in self._hidden:
            raise AttributeError(name_taken(name))
        self._attributes[name] = value

    def __delitem__(self, name: str) -> None:
        if name in self._hidden:
            raise KeyError(name)
        del self._attributes[name]

    def copy(self) -> dict[str, Any]:
        return {name: value for name, value in self._attributes.items() if name not in self._hidden}

    def __iter__(self) -> Iterator[str]:
        return iter(self.copy())

    def __len__(self) -> int:
        return len(self.copy())

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**other, **self}

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.copy(),)

    def __repr__(self) -> str:
        return repr(self.copy())
