"""open(migrations=[...]): functions that each run once for a database, in order."""

import time
import warnings
from collections.abc import Callable, Iterable

from objdb.collections.catalogue import find_catalogue, get_catalogue
from objdb.errors import LockTimeoutError, SelfWaitError
from objdb.storage.deferred import inspect
from objdb.transactions.commit_lock import refuse_thread_deadlock
from objdb.transactions.handle import Handle
from objdb.transactions.signatures import is_kind_of_function
from objdb.transactions.states import ABORTED
from objdb.transactions.transaction import MIGRATION, Transaction

Migration = Callable[[Transaction], object]

RETRY_SECONDS = 0.02


def by_name(migrations: Iterable[Migration]) -> dict[str, Migration]:
    """Check the list, before anything is opened."""
    if isinstance(migrations, str | set | frozenset) or not isinstance(migrations, Iterable):
        raise TypeError(f"migrations is a list of functions, not {migrations!r:.80}")
    run_later = inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction
    named: dict[str, Migration] = {}
    for function in migrations:
        if not callable(function):
            raise TypeError(f"a migration is a function that takes tx, not {function!r:.80}")
        name = getattr(function, "__name__", "<lambda>")
        if name == "<lambda>":
            raise ValueError(
                f"a migration is recorded by its name, and {function!r:.80} has none; "
                "define it with def"
            )
        if name in named:
            raise ValueError(f"two migrations are named {name}, and only one could be recorded")
        if any(is_kind_of_function(kind, function) for kind in run_later):
            raise TypeError(
                f"the migration {name} must be a plain function, which runs when called"
            )
        named[name] = function
    return named


def migrate(handle: Handle, migrations: dict[str, Migration]) -> None:
    with Transaction(handle, read_only=True) as snapshot:
        recorded = _recorded(snapshot)
    if unknown := [name for name in recorded if name not in migrations]:
        has_run = f"{handle.storage.name} has run the migrations {unknown}, which the list lacks"
        if not handle.storage.read_only:
            _refuse_if_waiting(has_run, [name for name in migrations if name not in recorded])
        warnings.warn(f"{has_run}; is this an older version of the program?", stacklevel=3)
    if not handle.storage.read_only:
        for name, function in migrations.items():
            if name not in recorded:
                _run(handle, name, function, migrations)


def _recorded(tx: Transaction) -> list[str]:
    catalogue = find_catalogue(tx.use().cache)
    return [name for name, _ in catalogue.migrations.items()] if catalogue else []


def _refuse_if_waiting(has_run: str, waiting: list[str]) -> None:
    if waiting:
        raise ValueError(
            f"{has_run}, and {waiting} have not run. If a function was renamed it would run a "
            "second time, so none has been run; give it back its name, or list the old ones too"
        )


def _run(handle: Handle, name: str, function: Migration, migrations: dict[str, Migration]) -> None:
    with _begin_exclusively(handle, f"migration {name}") as tx:
        if name in (recorded := _recorded(tx)):
            return  # another process was quicker
        if unknown := [each for each in recorded if each not in migrations]:
            _refuse_if_waiting(f"another program has run the migrations {unknown}", [name])
        get_catalogue(tx.use()).migrations.put(name, len(recorded) + 1)
        tx.driver = MIGRATION
        function(tx)
        tx.driver = None
        if tx.state is ABORTED:
            raise RuntimeError(f"the migration {name} aborted its transaction, so it has not run")


def _begin_exclusively(handle: Handle, note: str) -> Transaction:
    """Wait for as long as it takes, since the holder of the lock may be running a migration."""
    refuse_thread_deadlock(handle.storage)
    while True:
        tx = Transaction(handle, exclusive=True, note=note)
        try:
            tx.use()
        except SelfWaitError:
            raise
        except LockTimeoutError:
            time.sleep(RETRY_SECONDS)
        else:
            return tx
