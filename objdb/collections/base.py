"""What Map, Set and Counter share: a ledger for each transaction, and nodes made on storing."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar, Generic, TypeVar

from objdb.collections.ledger import Ledger
from objdb.objects.base import Persistent
from objdb.objects.cache import Cache, Turn
from objdb.objects.native import Base, instance_dict

L = TypeVar("L", bound=Ledger)

NODES = ("_head", "_tree")  # the attributes that a stored collection has


class _NoLedger:
    turn = Turn(writable=False)
    turn.over = True

    def renew(self) -> bool:
        return False


class Collection(Persistent, Generic[L]):
    _ledger_class: ClassVar[type[Ledger]]
    _v_ledger: L = _NoLedger()  # type: ignore[assignment]
    # Map[str, Account]() would otherwise keep its type arguments, and need them to be loaded.
    __orig_class__ = property()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__getstate__ is not Collection.__getstate__:
            cls.__getstate__ = _keeping_nodes(cls.__getstate__)  # type: ignore[assignment, method-assign]

    def _ledger(self) -> L:
        ledger = self._v_ledger
        return ledger if not ledger.turn.over or ledger.renew() else self._open_ledger()

    def _open_ledger(self) -> L:
        cache, attributes = self._p_jar, instance_dict(self)
        ledger: Any = cache.ledgers.get(self._p_oid) if cache else None
        if ledger is None:
            ledger = self._ledger_class(self)
            if "_head" in attributes:
                ledger.open(cache, attributes)
        attributes["_v_ledger"] = ledger
        return ledger  # type: ignore[no-any-return]

    def __getstate__(self) -> Any:
        self._p_activate()
        if isinstance(self._p_jar, Cache) and "_head" not in instance_dict(self):
            self._ledger().attach(self._p_jar)
        return Base.__getstate__(self)

    def __setstate__(self, state: Any) -> None:
        # This replaces every attribute, and copy and pickle may have put the entries in first.
        ledger = instance_dict(self).get("_v_ledger")
        Base.__setstate__(self, state)
        if ledger and self._p_jar is None:
            instance_dict(self)["_v_ledger"] = ledger

    def _own_attributes(self) -> Any:
        """Those of a subclass, for copy and pickle, which must not share the nodes."""
        self._p_activate()
        state = Base.__getstate__(self)
        for name in NODES:
            _attributes_in(state).pop(name, None)
        return state or None


def _keeping_nodes(getstate: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A subclass's own __getstate__ must not leave the entries behind unnoticed."""

    @wraps(getstate)
    def checked(collection: Collection[Any]) -> Any:
        nodes = _attributes_in(Collection.__getstate__(collection)).keys() & NODES
        state = getstate(collection)
        if not nodes <= _attributes_in(state).keys():
            raise TypeError("it must return super().__getstate__(), with only its own part changed")
        return state

    return checked


def _attributes_in(state: Any) -> dict[str, Any]:
    attributes = state[0] if isinstance(state, tuple) and state else state  # then come the slots
    return attributes if isinstance(attributes, dict) else {}
