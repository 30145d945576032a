"""Reading pickles without importing or calling anything that they name.

Each name becomes a Name, and each call an Instance that only notes what was done to it.
"""

import copyreg
import io
import pickle
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from objdb.storage.values import Oid, split_oids


@dataclass(eq=False, slots=True)
class Reference:
    """Stands for a persistent object."""

    oid: Oid
    kind: str  # the stored name of its class, "module:Name"


@dataclass(eq=False, slots=True)
class Opaque:
    """A pickle that could not be read."""

    data: bytes
    references: list[Reference]
    reason: str


class Name(type):
    """Stands for a class or function. It is a type because pickle calls __new__ only on those."""

    module: str
    qualified: str
    owner: "Name | None"  # if it was fetched from that with getattr

    @property
    def dotted(cls) -> str:
        return f"{cls.module}.{cls.qualified}"

    def __call__(cls, *args: Any) -> Any:
        if len(args) != 2:
            return Instance(cls, args)
        first, second = args
        if cls.dotted == "builtins.getattr" and type(first) is Name and type(second) is str:
            return name_for(first.module, f"{first.qualified}.{second}", first)
        call = Instance(cls, args)
        if type(first) is Instance and first.setter is None:
            first.last_use = (weakref.ref(call), cls, second)
        return call

    def __setstate__(cls, state: object) -> None:
        raise pickle.UnpicklingError("it sets the state of a class")


class Instance:
    """What calling `maker`, or its __new__, would have made."""

    built: Any = None
    last_use: "tuple[weakref.ref[Instance], Name, Any] | None" = None

    def __init__(self, maker: Any, args: Any, kwargs: Any = None, by_new: bool = False) -> None:
        self.maker, self.args, self.kwargs, self.by_new = maker, args, kwargs, by_new
        self.items: list[Any] = []
        self.entries: list[tuple[Any, Any]] = []

    @property
    def name(self) -> str | None:
        return self.maker.dotted if type(self.maker) is Name else None

    @property
    def setter(self) -> Name | None:
        """Pickle calls a state setter as `setter(instance, state)`, and drops only that result."""
        return self.last_use[1] if self.last_use and self.last_use[0]() is None else None

    @property
    def state(self) -> Any:
        return self.last_use[2] if self.last_use and self.setter else self.built

    def __call__(self, *args: Any) -> "Instance":
        return Instance(self, args)

    def __setstate__(self, state: object) -> None:
        self.built = state

    def __setitem__(self, key: object, value: object) -> None:
        self.entries.append((key, value))

    def append(self, item: object) -> None:
        self.items.append(item)

    def extend(self, items: Iterable[object]) -> None:
        self.items.extend(items)


def _new(cls: object, /, *args: Any, **kwargs: Any) -> Instance:
    return Instance(cls, args, kwargs, by_new=True)


@lru_cache(4096)
def name_for(module: str, qualified: str, owner: Name | None = None) -> Name:
    namespace = {"module": module, "qualified": qualified, "owner": owner, "__new__": _new}
    return Name("Name", (), namespace)


class Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Name:
        return name_for(module, name)


class _ThoroughUnpickler(pickle._Unpickler):
    """Slower, but it can leave extension codes alone, and take a class that a call makes."""

    stack: list[Any]

    def find_class(self, module: str, name: str) -> Name:
        return name_for(module, name)

    def get_extension(self, code: int) -> None:
        self.stack.append(name_for(EXTENSIONS, str(code)))

    def _load_newobj(self) -> None:
        self.stack[-2:] = [_new(self.stack[-2], *self.stack[-1])]

    def _load_newobj_ex(self) -> None:
        self.stack[-3:] = [_new(self.stack[-3], *self.stack[-2], **self.stack[-1])]

    dispatch: Any = {  # type: ignore[misc]  # noqa: RUF012
        **pickle._Unpickler.dispatch,
        pickle.NEWOBJ[0]: _load_newobj,
        pickle.NEWOBJ_EX[0]: _load_newobj_ex,
    }


# The module of a Name that was pickled as a code from copyreg.add_extension.
EXTENSIONS = "<extension>"
# With any code in here, the C unpickler would take real classes from its cache, past find_class.
_registered_extensions: dict[int, object] = vars(copyreg)["_inverted_registry"]


def load(data: bytes, references: bytes) -> Any:
    """The value in a pickle that refers to these oids, joined; Opaque if it cannot be read."""
    readers: list[Callable[[io.BytesIO], Any]] = [Unpickler, _ThoroughUnpickler]
    for reader in readers[bool(_registered_extensions) :]:
        oids = split_oids(references)[::-1]
        unpickler = reader(io.BytesIO(data))
        unpickler.persistent_load = lambda kind, oids=oids: _next_reference(oids, kind)
        try:
            value = unpickler.load()
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
        else:
            if not oids:
                return value
            reason = "it has fewer references than its record"
    return Opaque(data, [Reference(oid, "") for oid in split_oids(references)], reason)


def _next_reference(oids: list[Oid], kind: object) -> Reference:
    if not oids:
        raise pickle.UnpicklingError("it has more references than its record")
    if type(kind) is not str:
        raise pickle.UnpicklingError("a reference does not name its class")
    return Reference(oids.pop(), kind)
