"""Modules of release 1 that are gone, but that its pickles may name."""

import sys
from types import ModuleType

from objdb.transactions.retry import transactional
from objdb.transactions.savepoints import Savepoint
from objdb.transactions.transaction import Transaction
from objdb.transactions.two_phase import join

MEMBERS: dict[str, dict[str, object]] = {
    "objdb.joining": {"join": join},
    "objdb.retry": {"transactional": transactional, "_transactional": transactional},
    "objdb.transaction": {"Savepoint": Savepoint, "Transaction": Transaction},
}


def register_old_modules() -> None:
    for name, members in MEMBERS.items():
        vars(sys.modules.setdefault(name, ModuleType(name))).update(members)
