"""objdb.open and Database.

What few programs use is imported by the method that needs it, as objdb.storage.deferred does.
"""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from objdb.collections.initial_commit import initial_commit
from objdb.collections.map import Map
from objdb.errors import ReadOnlyError
from objdb.objects.classes import ClassTable
from objdb.objects.identity import oid_of
from objdb.objects.renames import Renames, mistakes_in
from objdb.storage import Location, create_storage, forks, is_url, open_storage
from objdb.storage.protocol import Storage
from objdb.storage.values import CommitId, Oid, commit_id_at
from objdb.transactions.callers import result_goes_to_async_with
from objdb.transactions.handle import Handle, HasHandle
from objdb.transactions.migrations import Migration, by_name, migrate
from objdb.transactions.retry import BoundDecorator, Isolation, decorator
from objdb.transactions.transaction import Transaction, check_options

if TYPE_CHECKING:
    from objdb.transactions.history import Commit
    from objdb.transactions.waiting.feeds import Feed

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

DEFAULT_CACHE_SIZE = 64 << 20


def open(
    location: Location,
    *,
    read_only: bool = False,
    create: bool = True,
    sync: bool = True,
    cache_size: int = DEFAULT_CACHE_SIZE,
    keep_history: timedelta | None = None,
    renames: Renames | None = None,
    allow: Iterable[type | str | ModuleType] | None = None,
    track_mutations: bool = True,
    timeout: float = 30.0,
    migrations: Iterable[Migration] | None = None,
) -> "Database":
    """Open the database at a path, at a postgresql:// URL, or in ":memory:".

    docs/reference.md describes the options.
    """
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"a location is a path or a URL, not a {type(location).__name__}")
    switches = {"read_only": read_only, "create": create, "sync": sync}
    for name, value in (switches | {"track_mutations": track_mutations}).items():
        if value not in (True, False):  # "false" from a settings file would mean True
            raise TypeError(f"{name} is True or False, not {value!r}")
    if not isinstance(renames, Mapping | None):
        raise TypeError(f"renames is a dict from old names to new ones, not {renames!r}")
    if not isinstance(allow, Iterable | None):
        raise TypeError(f"allow is a list of classes and module names, not {allow!r}")
    if not isinstance(cache_size, int) or isinstance(cache_size, bool) or cache_size < 0:
        raise ValueError(f"cache_size is a number of bytes, not {cache_size!r}")
    if not isinstance(timeout, int | float) or not timeout >= 0:
        raise ValueError(f"timeout is a number of seconds, not {timeout!r}")
    if keep_history is not None:
        if not isinstance(keep_history, timedelta):
            raise TypeError(f"keep_history is a timedelta, not {keep_history!r}")
        if keep_history < timedelta(0):
            raise ValueError("keep_history cannot be negative")
        if read_only:
            raise ReadOnlyError("keep_history is stored in the database, so not with read_only")
    if allow is not None and not isinstance(allow, str):
        allow = [item.__name__ if isinstance(item, ModuleType) else item for item in allow]
    named_migrations = None if migrations is None else by_name(migrations)
    classes = ClassTable(renames, allow)
    for mistake in mistakes_in(renames or {}):
        warnings.warn(mistake, stacklevel=2)
    first_commit = initial_commit if create and not read_only else None
    storage = open_storage(
        location, read_only=read_only, sync=sync, timeout=timeout, initial_commit=first_commit
    )
    handle = Handle(storage, classes, cache_size, track_mutations, timeout)
    try:
        if keep_history is not None:
            storage.keep_history(keep_history)
        if named_migrations is not None:
            migrate(handle, named_migrations)
    except BaseException:
        handle.close()
        raise
    options = {
        "read_only": read_only,
        "sync": sync,
        "cache_size": cache_size,
        "renames": renames and dict(renames),
        "allow": allow,
        "track_mutations": track_mutations,
        "timeout": timeout,
    }
    # A file's name is resolved, so it means the same in any working directory.
    return Database(handle, os.fspath(location) if is_url(location) else storage.name, options)


def reopen(location: str, options: dict[str, Any]) -> "Database":
    """What a pickled Database calls."""
    return open(location, create=False, **options)


class Stats(dict[str, int]):
    """Counters by name, as keys or as attributes."""

    __module__ = "objdb"

    def __getattr__(self, name: str) -> int:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Database(HasHandle):
    """A handle on one database, which any number of threads may share. Get one from open()."""

    __module__ = "objdb"

    def __init__(self, handle: Handle, location: str, options: dict[str, Any]) -> None:
        super().__init__(handle)
        self._location = location
        self._options = options

    def transaction(
        self,
        *,
        isolation: Isolation = "serializable",
        exclusive: bool = False,
        note: str | None = None,
    ) -> Transaction:
        """Begin a transaction that sees every commit that has returned, in any process."""
        check_options(isolation, note)
        handle, serializable = self._opened, isolation == "serializable"
        if handle.storage.is_remote and result_goes_to_async_with():
            return Transaction(handle, False, serializable, exclusive, note, begins_later=True)
        return Transaction(handle, False, serializable, exclusive, note)

    def snapshot(self, *, at: CommitId | datetime | None = None) -> Transaction:
        """A read-only transaction, as of now, a commit id or a time."""
        if at is None and self._opened.storage.is_remote and result_goes_to_async_with():
            return Transaction(self._opened, True, begins_later=True)
        point = None if at is None else resolve_point(self._handle.storage, at)
        return Transaction(self._opened, True, True, False, None, point)

    @property
    def transactional(self) -> BoundDecorator:
        """Run the decorated function in a transaction, and again if its commit conflicts.

        Use it bare, or with `attempts`, `read_only`, `isolation` and `note`.
        """
        return partial(decorator, self._handle)

    def history(self, obj: object = None) -> "list[Commit]":
        """The kept commits, newest first; given an object or an oid, those that wrote it."""
        with forks.postponed():
            from objdb.maintenance.history import history_of
            from objdb.transactions.history import public_commits
        storage = self._handle.storage
        commits = storage.history() if obj is None else history_of(storage, oid_of(obj, storage))
        return public_commits(self._handle, commits)

    def watch(
        self, function: Callable[Concatenate[Transaction, P], R], /, *args: P.args, **kw: P.kwargs
    ) -> "Feed[R]":
        """Yield the function's result on a snapshot now, and whenever what it read has changed."""
        with forks.postponed():
            from objdb.transactions.waiting.feeds import Watcher
        return Watcher(self._handle, function, args, kw)

    def follow(self, after: CommitId | None = None) -> "Feed[Commit]":
        """Yield every commit after that one, or from now on, in order."""
        with forks.postponed():
            from objdb.transactions.waiting.feeds import Follower
        return Follower(self._handle, after)

    def backup(self, location: Location, *, at: CommitId | datetime | None = None) -> None:
        """Copy the database, with its kept history, to a location that must not exist yet."""
        storage = self._handle.storage
        create_storage(
            location, storage.contents(None if at is None else resolve_point(storage, at))
        )

    def clone(self) -> "Database":
        """A new database in ":memory:", with the same contents and options."""
        with forks.postponed():
            from objdb.maintenance.cloning import clone
        options = self._options
        classes = ClassTable(options["renames"], options["allow"])
        storage = clone(self._handle.storage, options["sync"], options["timeout"])
        size, tracks = options["cache_size"], options["track_mutations"]
        handle = Handle(storage, classes, size, tracks, options["timeout"])
        return Database(handle, storage.name, options)

    def rewrite(
        self, cls: type[T] | None = None, function: Callable[[T], object] | None = None
    ) -> int:
        """Store each instance again, after function(instance), while others go on writing.

        With no class it stores everything under today's names. Returns how many objects it did.
        """
        with forks.postponed():
            from objdb.maintenance.rewriting import rewrite
        return rewrite(self._handle, cls, function)

    def reindex(self, collection: Map[Any, Any] | Oid | str) -> None:
        """Make a Map's stored indexes those that its class declares, while others go on writing."""
        with forks.postponed():
            from objdb.transactions.reindexing import reindex
        reindex(self._handle, collection)

    def compact(self) -> None:
        """Drop old versions and unreachable objects now. It also happens by itself."""
        with forks.postponed():
            from objdb.transactions.reindexing import drop_abandoned_links
        self._handle.compact()
        with self._handle.pool.caches_set_aside():
            has_dropped = drop_abandoned_links(self._handle)  # of the Maps that it has collected
        if has_dropped:
            self._handle.compact()

    def check(self, *, load: bool = False) -> list[str]:
        """Verify every checksum, reference and tree. No problems are listed when all is sound.

        With `load`, also load everything with today's classes.
        """
        with forks.postponed():
            from objdb.maintenance.check import check
            from objdb.maintenance.check_loading import loading_problems
        problems = check(self._handle.storage)
        return loading_problems(self._handle) if load and not problems else problems

    def stats(self) -> Stats:
        """This handle's counters."""
        stats = Stats(self._handle.storage.stats())
        for name, count in vars(self._handle.counters).items():
            stats[name] = stats.get(name, 0) + count
        return stats

    def close(self) -> None:
        """End open transactions, storing nothing, and let go of the file. May be called twice."""
        self._handle.close()

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __copy__(self) -> "Database":
        return Database(self._handle, self._location, self._options)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._location == ":memory:":
            raise TypeError(
                'a ":memory:" database cannot be pickled or copied, since nobody else could open '
                "it; use a file, or write one with backup()"
            )
        return reopen, (self._location, self._options)

    def __repr__(self) -> str:
        return f"<objdb.Database {self._handle.storage.name}>"


def resolve_point(storage: Storage, at: CommitId | datetime) -> CommitId:
    """A commit id that is no later than the newest visible one."""
    newest = storage.snapshot().id
    if isinstance(at, datetime):
        if at.year < 1970 or at.year == datetime.max.year:  # may have no local time
            return 0 if at.year < 1970 else newest
        return min(commit_id_at(at), newest)
    if not isinstance(at, int) or isinstance(at, bool):
        raise TypeError(f"`at` is a commit id or a datetime, not {at!r}")
    if at > newest:
        raise ValueError(f"{storage.name} has no commit {at}; its newest is {newest}")
    return at
