"""What Map, Set and Counter share: a ledger for each transaction, and nodes made on storing."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, ClassVar, Generic, NoReturn, TypeVar

from objdb.collections import copying
from objdb.collections.ledger import Ledger
from objdb.objects.attributes import name_taken
from objdb.objects.base import Composite, is_custom
from objdb.objects.cache import Turn
from objdb.objects.fields import assign, slot_values, slots_of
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
        raise AttributeError(name_taken(name))

    return property(get, refuse, refuse)


class _KeepingNodes(Base):
    """Comes after objdb.Persistent and so after its mixins, whose super() calls end here."""

    __slots__ = ()

    def __setstate__(self, state: Any) -> None:
        if is_custom(super(_KeepingNodes, type(self)).__setstate__):
            super().__setstate__(state)
        else:  # persistent's own would remove every attribute first
            for part in _split(state):
                assign(self, part, _slots_of(type(self)))


class Collection(Composite, _KeepingNodes, Generic[L]):
    _ledger_class: ClassVar[type[Ledger]]
    _v_ledger: L = _NoLedger()  # type: ignore[assignment]
    _p_hidden = frozenset({*NODES, "_v_ledger"})
    _head, _tree = map(_reserved, NODES)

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

    # A subclass, its mixins, copy and pickle see only the subclass's attributes.

    def __getstate__(self) -> Any:
        self._p_activate()
        if is_custom(super(Collection, type(self)).__getstate__):
            return _own(super().__getstate__())
        slots = slot_values(self, _slots_of(type(self)))
        state = (instance_dict(self), slots) if slots else instance_dict(self)
        return without(state, self._p_hidden, ("_v_", "_p_"))

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *vars(self)}]

    __reduce__ = copying.reduced
    __copy__ = __deepcopy__ = copying.copied

    def _p_attributes(self) -> Any:
        return _own(self.__getstate__())

    def _p_contents(self) -> Any:
        """For a copy, which is given them by _p_fill."""
        raise NotImplementedError

    def _p_fill(self, contents: Any) -> None:
        raise NotImplementedError

    @classmethod
    def _p_prepare(cls) -> None:
        for name in NODES:
            if getattr(cls, name) is not getattr(Collection, name):
                raise TypeError(name_taken(name))
        for name in "__getstate__", "__setstate__":
            if not is_custom(getattr(cls, name)):  # dataclasses or attrs have replaced ours
                setattr(cls, name, getattr(Collection, name))
        copying.defer_to_own_reduction(cls)

    def _p_with_parts(self, state: Any) -> Any:
        attributes, slots = _split(_own(state))
        if "_head" not in instance_dict(self):
            if self._p_oid not in self._p_jar.changes.new:
                raise TypeError("its contents were removed along with its attributes")
            self._ledger().attach(self._p_jar)
        attributes |= _nodes_in(instance_dict(self))
        return (attributes, slots) if slots else attributes

    def _p_restore(self, stored: Any, restore: Callable[[Any, Any], None]) -> None:
        nodes = _nodes_in(_split(stored)[0])
        if not nodes:
            raise TypeError("it was stored before its class became a collection")
        instance_dict(self).update(nodes)  # a subclass's __setstate__ may use the entries
        restore(self, _own(stored))
        instance_dict(self).update(nodes)  # and may have replaced the whole __dict__
        instance_dict(self).pop("_v_ledger", None)


def _split(state: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Into attributes and slots."""
    attributes, slots = state if type(state) is tuple and len(state) == 2 else (state, None)
    if not (isinstance(attributes, Mapping | None) and isinstance(slots, Mapping | None)):
        raise TypeError("the state of a collection must be a dict of attributes")
    return dict(attributes or {}), dict(slots or {})


def _own(state: Any) -> Any:
    attributes, slots = _split(state)
    return without((attributes, slots) if slots else attributes, Collection._p_hidden)


def _nodes_in(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: attributes[name] for name in NODES if name in attributes}
