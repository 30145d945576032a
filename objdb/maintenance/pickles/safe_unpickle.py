"""Reading pickles without importing or calling anything that they name.

Each class or function becomes a Global, and each call an Instance that records what the pickle did
to it.
"""

import copyreg
import io
import pickle
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from objdb.storage.log.native import References
from objdb.storage.values import Oid, split_oids


@dataclass(eq=False, slots=True)
class Reference:
    """A reference to a persistent object."""

    oid: Oid
    kind: str  # the stored name of its class, "module:Name"


@dataclass(eq=False, slots=True)
class UnreadablePickle:
    """A pickle that could not be read."""

    data: bytes
    references: list[Reference]
    reason: str


class Global(type):
    """A class or function that a pickle names.

    It is a metaclass because pickle calls __new__ only on types.
    """

    module: str
    qualname: str
    owner: "Global | None"  # set if the pickle fetched it as getattr(owner, name)

    @property
    def dotted_name(cls) -> str:
        return f"{cls.module}.{cls.qualname}"

    def __call__(cls, *args: Any) -> Any:
        if len(args) != 2:
            return Instance(cls, args)
        first, second = args
        if cls.dotted_name == "builtins.getattr" and type(first) is Global and type(second) is str:
            return global_for(first.module, f"{first.qualname}.{second}", first)
        call = Instance(cls, args)
        if type(first) is Instance and first.setter is None:
            first.last_call = (weakref.ref(call), cls, second)
        return call

    def __setstate__(cls, state: object) -> None:
        raise pickle.UnpicklingError("it sets the state of a class")


class Instance:
    """A record of a call of `factory` or its __new__, and of what was done to the result."""

    _build_state: Any = None  # the state that the BUILD opcode gave
    # The last call of the form function(self, value): its result, the function and the value.
    last_call: "tuple[weakref.ref[Instance], Global, Any] | None" = None

    def __init__(self, factory: Any, args: Any, kwargs: Any = None, by_new: bool = False) -> None:
        self.factory, self.args, self.kwargs, self.by_new = factory, args, kwargs, by_new
        self.items: list[Any] = []
        self.entries: list[tuple[Any, Any]] = []

    @property
    def name(self) -> str | None:
        return self.factory.dotted_name if type(self.factory) is Global else None

    @property
    def setter(self) -> Global | None:
        """Return the function that set the state, if the pickle used one in place of BUILD.

        Pickle calls it as `setter(instance, state)`. That is the only call whose result it
        discards, so a dead weak reference to the result identifies it.
        """
        return self.last_call[1] if self.last_call and self.last_call[0]() is None else None

    @property
    def state(self) -> Any:
        return self.last_call[2] if self.last_call and self.setter else self._build_state

    def __call__(self, *args: Any) -> "Instance":
        return Instance(self, args)

    def __setstate__(self, state: object) -> None:
        self._build_state = state

    def __setitem__(self, key: object, value: object) -> None:
        self.entries.append((key, value))

    def append(self, item: object) -> None:
        self.items.append(item)

    def extend(self, items: Iterable[object]) -> None:
        self.items.extend(items)


def _new(cls: object, /, *args: Any, **kwargs: Any) -> Instance:
    return Instance(cls, args, kwargs, by_new=True)


@lru_cache(4096)
def global_for(module: str, qualname: str, owner: Global | None = None) -> Global:
    """Return the Global for a name. It is cached, since making a type is slow."""
    namespace = {"module": module, "qualname": qualname, "owner": owner, "__new__": _new}
    return Global("Global", (), namespace)


class SafeUnpickler(pickle.Unpickler):
    """The C unpickler, with a Global in place of each class and function."""

    def find_class(self, module: str, name: str) -> Global:
        return global_for(module, name)


class _PythonUnpickler(pickle._Unpickler):
    """The slower fallback, for extension codes and for classes that a call returns."""

    stack: list[Any]

    def find_class(self, module: str, name: str) -> Global:
        return global_for(module, name)

    def get_extension(self, code: int) -> None:
        self.stack.append(global_for(EXTENSIONS, str(code)))

    def _load_newobj(self) -> None:
        self.stack[-2:] = [_new(self.stack[-2], *self.stack[-1])]

    def _load_newobj_ex(self) -> None:
        self.stack[-3:] = [_new(self.stack[-3], *self.stack[-2], **self.stack[-1])]

    dispatch: Any = {  # type: ignore[misc]  # noqa: RUF012
        **pickle._Unpickler.dispatch,
        pickle.NEWOBJ[0]: _load_newobj,
        pickle.NEWOBJ_EX[0]: _load_newobj_ex,
    }


# The module of a Global that was pickled as a code from copyreg.add_extension.
EXTENSIONS = "<extension>"
# If any code is registered, the C unpickler is unsafe: it would take the real class from its
# extension cache without calling find_class.
_registered_extensions: dict[int, object] = vars(copyreg)["_inverted_registry"]


def safe_loads(data: bytes, references: bytes) -> Any:
    """Return the value in a pickle, or an UnreadablePickle.

    `references` holds the oids of the pickle's persistent references, joined in order.
    """
    classes: list[Callable[[io.BytesIO], Any]] = (
        [_PythonUnpickler] if _registered_extensions else [SafeUnpickler, _PythonUnpickler]
    )
    for cls in classes:
        oids = References(references, Reference, pickle.UnpicklingError)
        unpickler = cls(io.BytesIO(data))
        unpickler.persistent_load = oids.take
        try:
            value = unpickler.load()
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
        else:
            if not oids.left:
                return value
            reason = "it has fewer references than its record"
    return UnreadablePickle(data, [Reference(oid, "") for oid in split_oids(references)], reason)
