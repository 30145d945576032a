"""The `allow` option: which names a database may make us import and call."""

import enum
from collections.abc import Iterable
from types import ModuleType
from typing import Any, Generic

from objdb.errors import ForbiddenClassError
from objdb.objects.main import real_name

# Listed in docs/guide/objects.md.
HARMLESS = {
    "builtins": "bool bytearray bytes complex dict float frozenset int list range set slice str "
    "tuple Ellipsis",
    "collections": "Counter OrderedDict defaultdict deque",
    "datetime": "date datetime time timedelta timezone",
    "decimal": "Decimal",
    "fractions": "Fraction",
    "pathlib": "Path PosixPath PurePath PurePosixPath PureWindowsPath",
    "uuid": "SafeUUID UUID",
    "zoneinfo": "ZoneInfo",
    "persistent": "Persistent",
    "persistent.list": "PersistentList",
    "persistent.mapping": "PersistentMapping",
    "persistent.wref": "PersistentWeakKeyDictionary WeakRef",
    "BTrees.Length": "Length",
    "objdb": "Blob Counter Map Persistent Set",
}
# The stored forms of keys. The class of an enum or a named tuple in one is checked by itself.
_KEY_TYPES = "_EnumKey _NamedKey _NoneKey _PathKey"
_TREE_FAMILIES = "IF II IO IU LF LL LO LQ OI OL OO OQ OU QF QL QO QQ UF UI UO UU fs"


def _harmless_names() -> set[tuple[str, str]]:
    names = {(module, name) for module, listed in HARMLESS.items() for name in listed.split()}
    names.update(("objdb", name) for name in _KEY_TYPES.split())
    for family in _TREE_FAMILIES.split():
        for kind in ("BTree", "Bucket", "Set", "TreeSet"):
            names.add((f"BTrees.{family}BTree", family + kind))
    return names


class AllowList:
    def __init__(self, allowed: Iterable[type | str | ModuleType]) -> None:
        if isinstance(allowed, str):
            raise TypeError(f"allow takes a list, such as [{allowed!r}]")
        self._names = _harmless_names()
        self._modules: set[str] = set()
        for item in allowed:
            if isinstance(item, str | ModuleType):
                self._modules.add(real_name(item if isinstance(item, str) else item.__name__))
            elif isinstance(item, type):
                self._names.add((real_name(item.__module__), item.__qualname__))
            else:
                raise TypeError(f"allow lists classes and module names, not {item!r}")

    def _covers(self, module: str) -> bool:
        if module.endswith(".__main__"):  # importing that runs a program
            return module in self._modules
        return any(module == name or module.startswith(name + ".") for name in self._modules)

    def check_name(self, module: str, name: str) -> None:
        """Before anything is imported."""
        if (module, name) not in self._names and not self._covers(module):
            raise _forbidden(module, name)

    def check_found(self, module: str, name: str, path: list[object]) -> None:
        """An allowed module vouches for what it defines, not for what it imports."""
        if (module, name) in self._names:
            return
        *outer, found = path
        home = getattr(found, "__module__", None)
        is_own = isinstance(home, str) and self._covers(real_name(home))
        if not is_own or not all(isinstance(each, type) for each in outer):
            raise _forbidden(module, name)


def _forbidden(module: str, name: str) -> ForbiddenClassError:
    return ForbiddenClassError(
        f"{f'{module}.{name}'!a} is not in `allow`; if you trust it, list the class or its module"
    )


def _guarded_getattr(owner: object, name: str) -> object:
    """Stands in for getattr, through which zones and some enums are pickled."""
    if isinstance(owner, enum.EnumMeta) and name in owner.__members__:
        return owner.__members__[name]
    if getattr(owner, "__module__", "") == "zoneinfo" and name == "_unpickle":
        return getattr(owner, name)
    raise _forbidden("builtins", "getattr")


def _guarded_getitem(owner: Any, arguments: object) -> object:
    """Stands in for getitem, through which an instance of Box[int] pickles its type."""
    if isinstance(owner, type) and Generic in owner.__mro__:
        return owner[arguments]  # type: ignore[index]
    raise _forbidden("_operator", "getitem")


GUARDED = {("builtins", "getattr"): _guarded_getattr, ("_operator", "getitem"): _guarded_getitem}
