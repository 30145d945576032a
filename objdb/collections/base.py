"""What Map, Set and Counter share: a ledger for each transaction, and nodes made on storing."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Generic, NoReturn, TypeVar

from objdb.collections.ledger import Ledger
from objdb.objects.base import Composite
from objdb.objects.cache import Turn
from objdb.objects.fields import is_generated, slots_of
from objdb.objects.native import Base, instance_dict
from objdb.objects.shapes import without

L = TypeVar("L", bound=Ledger)

NODES = ("_head", "_tree")  # the attributes that a stored collection has

_slots_of: Callable[[type], dict[str, Any]] = lru_cache(1024)(slots_of)


class _NoLedger:
    turn = Turn(writable=False)
    turn.over = True

    def renew(self) -> bool:
        return False


def _reserved(name: str) -> property:
    def get(collection: Base) -> Any:
        try:
            return instance_dict(collection)[name]
        except KeyError:
            raise AttributeError(name) from None

    def refuse(collection: Base, *value: object) -> NoReturn:
        raise AttributeError(_is_taken(type(collection), name))

    return property(get, refuse, refuse)


def _is_taken(cls: type, name: str) -> str:
    return f"objdb keeps the contents of a {cls.__name__} in {name}; use another name"


class Collection(Composite, Generic[L]):
    _ledger_class: ClassVar[type[Ledger]]
    _v_ledger: L = _NoLedger()  # type: ignore[assignment]
    _head, _tree = map(_reserved, NODES)
    # Map[str, Account]() would otherwise keep its type arguments, and need them to be loaded.
    __orig_class__ = property()

    def _ledger(self) -> L:
        ledger = self._v_ledger
        return ledger if not ledger.turn.over or ledger.renew() else self._open_ledger()

    def _open_ledger(self) -> L:
        cache, attributes = self._p_jar, instance_dict(self)
        ledger: Any = cache.ledgers.get(self._p_oid) if cache else None
        if ledger is None:
            ledger = self._ledger_class(self)
            if "_head" in attributes:
                if cache is None:  # a trial load, which this tells that it cannot go on
                    attributes["_head"]._p_activate()
                ledger.open(cache, attributes)
        attributes["_v_ledger"] = ledger
        return ledger  # type: ignore[no-any-return]

    # A subclass, copy and pickle see only the subclass's attributes, and never the nodes.

    def __getstate__(self) -> Any:
        return without(Composite.__getstate__(self), frozenset(NODES)) or {}

    def __setstate__(self, state: Any) -> None:
        """It keeps what is there already: the nodes, or the entries of a copy."""
        slots = _slots_of(self.__class__)
        for part in state if isinstance(state, tuple) else (state,):
            for name, value in (part or {}).items():
                if name in slots:
                    slots[name].__set__(self, value)
                else:
                    instance_dict(self)[name] = value

    @classmethod
    def _p_prepare(cls) -> None:
        for name in NODES:
            if getattr(cls, name) is not getattr(Collection, name):
                raise TypeError(_is_taken(cls, name))
        for name in "__getstate__", "__setstate__":
            if is_generated(getattr(cls, name)):  # which knows only of fields
                methods = (vars(base).get(name) for base in cls.__mro__)
                setattr(cls, name, next(m for m in methods if m and not is_generated(m)))

    def _p_with_parts(self, state: Any) -> Any:
        attributes, slots = _split(state)
        if "_head" not in instance_dict(self):
            self._ledger().attach(self._p_jar)
        attributes = attributes | _nodes_in(instance_dict(self))
        return attributes if slots is None else (attributes, slots)

    def _p_restore(self, stored: Any, restore: Callable[[Any, Any], None]) -> None:
        nodes = _nodes_in(_split(stored)[0])
        if not nodes:
            raise TypeError("it was stored before its class became a collection")
        instance_dict(self).update(nodes)  # a subclass's __setstate__ may use the entries
        restore(self, without(stored, frozenset(NODES)))
        instance_dict(self).update(nodes)  # and may have replaced the whole __dict__
        instance_dict(self).pop("_v_ledger", None)


def _split(state: Any) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Into attributes and slots."""
    attributes, slots = state if type(state) is tuple and len(state) == 2 else (state, None)
    if not (isinstance(attributes, dict | None) and isinstance(slots, dict | None)):
        raise TypeError("the state of a collection must be a dict of attributes")
    return attributes or {}, slots


def _nodes_in(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: attributes[name] for name in NODES if name in attributes}
