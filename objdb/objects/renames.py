"""The `renames` option: the new names of classes and of attributes."""

import sys
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

from objdb.objects.fields import attributes_of_dataclass
from objdb.objects.main import real_name
from objdb.storage.deferred import dataclasses

# A key is a class's old dotted name, or a class and an attribute's old name.
Renames = Mapping[Any, type | str]


class AttributeRenames:
    """By the name of each class, so that they outlast its being defined again."""

    def __init__(self, renames: Renames) -> None:
        self._by_class: dict[str, dict[str, str]] = {}
        for old, new in renames.items():
            match old, new:
                case str(), type() | str():
                    pass
                case (type() as cls, str(name)), str() if type(old) is tuple:
                    self._by_class.setdefault(_dotted(cls), {})[name] = new
                    self.of(cls)
                case _:
                    raise TypeError(
                        "renames maps a dotted name to a class or another, and (AClass, 'name') "
                        f"to an attribute's new name; not {old!r} to {new!r}"
                    )
        self.new_names = frozenset(n for steps in self._by_class.values() for n in steps.values())

    def of(self, cls: type) -> dict[str, str]:
        """Today's name for each old one, in this class and its bases."""
        steps: dict[str, str] = {}
        for base in reversed(cls.__mro__) if self._by_class else ():
            steps |= self._by_class.get(_dotted(base), {})
        steps = {old: new for old, new in steps.items() if old != new}
        return {old: _last_name(cls, steps, old) for old in steps}

    def current(self, value: object, names: tuple[str, ...]) -> tuple[str, ...]:
        """Today's names for the attributes of an index, where the value lacks the stored ones."""
        renames = self.of(cls := type(value))
        return tuple(
            name
            if name not in renames or hasattr(cls, name) or hasattr(value, name)
            else renames[name]
            for name in names
        )


def _dotted(cls: type) -> str:
    return f"{real_name(cls.__module__)}.{cls.__qualname__}"


def _last_name(cls: type, steps: dict[str, str], name: str) -> str:
    for _ in steps:
        if (name := steps[name]) not in steps:
            return name
    raise ValueError(
        f"the renames of {cls.__name__}.{name} lead in a circle, so nothing could tell an old "
        "record from a new one; go through a third name, with db.rewrite() in between"
    )


def renamed(state: Any, names: dict[str, str]) -> Any:
    """A state under today's names. An old one stays if the new one has a value of its own."""
    if type(state) is tuple and len(state) == 2 and type(state[1]) is dict:
        return renamed(state[0], names), renamed(state[1], names)
    if type(state) is not dict:
        return state
    if type(state.get("__dict__")) is dict:  # a pydantic model's
        state = {**state, "__dict__": renamed(state["__dict__"], names)}
        if type(given := state.get("__pydantic_fields_set__")) is set:
            state["__pydantic_fields_set__"] = {names.get(name, name) for name in given}
    result = {}
    for name, value in state.items():
        new = names.get(name, name)
        result[name if new in state or new in result else new] = value
    return result


def split_dotted(dotted: str) -> tuple[str, str]:
    """Takes the first capitalized part for a class, so that nothing is imported to find out."""
    *parts, last = dotted.replace(":", ".").split(".")
    first_class = next((i for i, part in enumerate(parts) if i and part[:1].isupper()), len(parts))
    if ".".join(parts) in sys.modules:
        first_class = len(parts)
    return ".".join(parts[:first_class]), ".".join([*parts[first_class:], last])


def mistakes_in(renames: Renames) -> Iterator[str]:
    """Describe each entry that cannot do what was meant, with the spelling that would."""
    attributes = AttributeRenames(renames)
    for old, new in renames.items():
        if isinstance(old, str):
            advice = _class_mistake(old, new)
        else:
            advice = _attribute_mistake(old[0], old[1], attributes.of(old[0]).get(old[1]))
        if advice:
            shown = repr(old) if isinstance(old, str) else f"({old[0].__name__}, {old[1]!r})"
            target = new.__name__ if isinstance(new, type) else repr(new)
            yield f"renames={{{shown}: {target}}} {advice}"


def _class_mistake(old: str, new: type | str) -> str | None:
    new_name = _dotted(new) if isinstance(new, type) else new.replace(":", ".")
    target = new if isinstance(new, type) else _if_imported(new_name)
    owner, _, last = old.replace(":", ".").rpartition(".")
    class_name = owner.rpartition(".")[2]
    is_attribute = class_name[:1].isupper() and owner not in sys.modules and not last[:1].isupper()
    if (is_attribute or isinstance(_if_imported(owner), type)) and not (
        callable(target) or last[:1].isupper()
    ):
        spelling = f"({class_name}, {last!r}): {new_name.rpartition('.')[2]!r}"
        return f"has no effect; for an attribute, write renames={{{spelling}}}"
    if isinstance(new, str) and new_name in sys.modules:
        spelling = f"'{old}.AClass': '{new_name}.AClass'"
        return f"has no effect; list each class of that module, as renames={{{spelling}}}"
    if not owner or ":" in old:
        spelling = f"'{owner or 'its.module'}.{last}': {new_name!r}"
        return f"has no effect; write the old name with its module, as renames={{{spelling}}}"
    if "." not in new_name:
        return f"names no class; write renames={{{old!r}: '{owner}.{new_name}'}}"
    if old == new_name and owner != "__main__":  # other programs may import that script
        return f"has no effect; the old name comes first, as renames={{'old.Name': {new_name!r}}}"
    return None


def _attribute_mistake(cls: type, old: str, new: str | None) -> str | None:
    bare = old.rpartition(".")[2], (new or old).rpartition(".")[2]
    if new is None:
        return f"has no effect; write renames={{({cls.__name__}, 'old_name'): {old!r}}}"
    if bare != (old, new):
        return f"has no effect; write renames={{({cls.__name__}, {bare[0]!r}): {bare[1]!r}}}"
    if not dataclasses.is_dataclass(cls) or new in attributes_of_dataclass(cls):
        return None
    if old in (names := [field.name for field in dataclasses.fields(cls)]):
        return f"is the wrong way round; write renames={{({cls.__name__}, {new!r}): {old!r}}}"
    return f"names no field of {cls.__name__}, which has {', '.join(names)}"


def _if_imported(dotted: str) -> object:
    module, name = split_dotted(dotted)
    start: object = sys.modules.get(module)
    return reduce(lambda owner, step: getattr(owner, step, None), name.split("."), start)
