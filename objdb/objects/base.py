"""objdb.Persistent: persistent.Persistent, with the gaps in its tracking closed."""

import inspect
from typing import TYPE_CHECKING, Any

from objdb.objects.native import Base, instance_dict, set_dict_descriptor

_prepared: set[type] = set()


class Jar:
    """What an objdb.Persistent asks of its cache, beyond what `persistent` does."""

    def watch(self, obj: Base) -> None:
        """The object may be about to change without saying so."""
        raise NotImplementedError

    def release(self, obj: Base) -> None:
        """Make the object a ghost, unless that would lose a change."""
        raise NotImplementedError


def _tracked_dict(obj: "Persistent") -> dict[str, Any]:
    obj._p_activate()
    if isinstance(obj._p_jar, Jar):
        obj._p_jar.watch(obj)
    return instance_dict(obj)


def _replace_dict(obj: "Persistent", attributes: dict[str, Any]) -> None:
    replacement, current = dict(attributes), instance_dict(obj)
    current.clear()
    current.update(replacement)


class Persistent(Base):
    """The base class of objects that are stored, loaded and validated each on its own."""

    __module__ = "objdb"

    if not TYPE_CHECKING:
        __dict__ = property(_tracked_dict, _replace_dict)

        def __new__(cls, *args, **kwargs):
            if cls not in _prepared:
                if inspect.isabstract(cls):
                    missing = ", ".join(sorted(cls.__abstractmethods__))
                    raise TypeError(f"cannot instantiate abstract class {cls.__name__}: {missing}")
                prepare(cls)
            return Base.__new__(cls)

    def __getstate__(self) -> Any:
        self._p_activate()
        return Base.__getstate__(self)

    def _p_activate(self) -> None:
        self._p_getattr("")  # loads it, and counts as a read

    def _p_deactivate(self) -> None:
        if isinstance(self._p_jar, Jar):
            self._p_jar.release(self)
        else:
            Base._p_deactivate(self)


def prepare(cls: type) -> None:
    """Finish a class, once its decorators have run."""
    if cls in _prepared or not issubclass(cls, Persistent):
        return
    tracked = vars(Persistent)["__dict__"]
    if next(vars(base)["__dict__"] for base in cls.__mro__ if "__dict__" in vars(base)) != tracked:
        set_dict_descriptor(cls, tracked)  # a mixin's came first
    if _has_generated_setattr(cls):
        _admit_object_setattr(cls)
    if not inspect.isabstract(cls):
        _prepared.add(cls)


def _has_generated_setattr(cls: type) -> bool:
    """Frozen dataclasses and attrs classes with hooks, which assign by object.__setattr__."""
    owner = next(base for base in cls.__mro__ if "__setattr__" in vars(base))
    parameters = vars(owner).get("__dataclass_params__")
    if parameters and parameters.frozen:
        return True
    is_attrs = "__attrs_attrs__" in vars(owner)
    return is_attrs and getattr(vars(owner)["__setattr__"], "__module__", "").startswith("attr")


def _admit_object_setattr(cls: type) -> None:
    """Python refuses object.__setattr__ when it would skip a __setattr__ written in C, such as
    persistent's. A base class that has object's own makes it legal, and a wrapper around the
    class's __setattr__ does the part that was skipped."""
    generated: Any = cls.__setattr__
    if getattr(generated, "announces", False):
        return

    def announce_and_assign(obj: Base, name: str, value: object) -> None:
        if name.startswith(("_p_", "_v_")):
            obj._p_getattr(name)
            object.__setattr__(obj, name, value)
            return
        if generated.__name__ != "_frozen_setattrs" and not hasattr(obj, "__dataclass_params__"):
            obj._p_changed = True
        obj._p_activate()
        generated(obj, name, value)

    announce_and_assign.announces = True  # type: ignore[attr-defined]
    base: Any = cls.__base__
    namespace = {"__slots__": (), "__setattr__": object.__setattr__, "__module__": __name__}
    admitting = type(base)(base.__name__, (base,), namespace)
    cls.__bases__ = tuple(admitting if each is base else each for each in cls.__bases__)
    cls.__setattr__ = announce_and_assign  # type: ignore[assignment]
