"""Modules of release 1 that are gone, but that its pickles may name."""

import sys
from functools import partial
from types import ModuleType

from objdb.storage.deferred import load

# For each, the module that has its members now, and their names.
MEMBERS = {
    "objdb.joining": {"join": "objdb.transactions.two_phase"},
    "objdb.retry": dict.fromkeys(("transactional", "_transactional"), "objdb.transactions.retry"),
    "objdb.transaction": {
        "Savepoint": "objdb.transactions.savepoints",
        "Transaction": "objdb.transactions.transaction",
    },
}


def _member(module: str, name: str) -> object:
    if name not in MEMBERS[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(load(MEMBERS[module][name]), name)


def register_old_modules() -> None:
    for name, members in MEMBERS.items():
        module = sys.modules.setdefault(name, ModuleType(name))
        public = [member for member in members if not member.startswith("_")]
        vars(module).update(__getattr__=partial(_member, name), __all__=public)
