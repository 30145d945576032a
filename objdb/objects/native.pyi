"""The extension in native/objects/: the steps that run for each attribute, object or key.

The slots of a class that derives from one of its bases begin as None.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Final

from typing_extensions import Self

from objdb.objects.classes import ClassTable
from objdb.objects.digest import Digest
from objdb.objects.layouts import Layout
from objdb.objects.participant import Observer, Participant
from objdb.objects.workspace import Staged, Workspace
from objdb.storage.protocol import Snapshot, Storage
from objdb.storage.values import CommitId, Oid, Proposal, Record

UP_TO_DATE: Final[int]  # a value of _p_state

# What comparing a shadow gives.
SAME: Final[int]
HELD: Final[int]  # the same, but the program can still reach one of the values
DIFFERS: Final[int]
UNSURE: Final[int]  # only a pickle can tell

# The flags of a shadow, and of a class of plain values.
MUTABLE: Final[int]  # something in it can change in place
NEEDS_BASELINE: Final[int]  # classes have a say in what is stored
OPAQUE: Final[int]  # something in it can change without the shadow showing that
TOO_DEEP: Final[int]
CONSTANT: Final[int]

NODE_CLASSES: Final[list[type]]  # validated by key, so they stay out of read sets

class Base:
    """persistent.Persistent, which has no type annotations of its own."""

    _p_oid: Any
    _p_jar: Any
    _p_changed: bool | None
    _p_serial: bytes
    _p_mtime: float | None
    _p_state: int
    _p_estimated_size: int

    def _p_activate(self) -> None: ...
    def _p_deactivate(self) -> None: ...
    def _p_invalidate(self) -> None: ...
    def _p_getattr(self, name: str) -> bool: ...
    def __getstate__(self) -> Any: ...
    def __setstate__(self, state: Any) -> None: ...

class PersistentBase(Base):
    """Waits for another thread's load, and checks every assignment."""

class MapBase(PersistentBase):
    """Has the three operators for items. They go to the tracker, unless `found` has the answer."""

class Lock:
    """Re-entrant, and owned by a thread or a greenlet."""

    def __enter__(self) -> None: ...
    def __exit__(self, kind: object, error: object, trace: object, /) -> None: ...
    def is_interrupted(self) -> bool:
        """Whether the caller is a finalizer, run by the collector while its thread held this."""

class ReadSet:
    def add(self, oid: Oid, /) -> None: ...
    def update(self, other: ReadSet, /) -> None: ...
    def add_hashes(self, salt: bytes, keys: Iterable[Any], /) -> None:
        """Use it as a set of keys, in which a key may be found that was never added."""
    def matching_hashes(self, salt: bytes, keys: Iterable[Any], /) -> list[Any]: ...
    def copy(self) -> ReadSet: ...
    def swap(self, other: ReadSet, /) -> None: ...
    def clear(self) -> None: ...
    def __contains__(self, oid: Oid, /) -> bool: ...
    def intersection(self, joined: bytes, /) -> set[Oid]: ...
    def joined(self) -> bytes:
        """The oids in order."""

class Shadow:
    """The members of each mutable value inside an object, as they once were."""

    flags: Final[int]
    baseline: tuple[Any, ...] | None  # a pickle of the same moment
    def compare(self) -> int: ...
    def are_attributes_held(self) -> bool:
        """Whether the program holds the object's __dict__ itself."""

class LayoutBase:
    cls: Any
    default_names: tuple[str, ...]  # the attributes that an old record may lack
    restore: Callable[[Any, Any], None]
    deactivate: Callable[[Any], None]  # for BTrees
    is_node: bool
    is_btrees: bool
    is_plain: bool  # its state is just its __dict__, and an instance has passed a trial load
    is_plain_node: bool  # a node of objdb's own that never has its record in an extent
    restores_plainly: bool  # a dict of attributes is all that a load takes
    needs_baseline: bool  # its attributes can change while its state does not
    needs_review: bool  # the cache's `review` must see it after each load
    has_own_setattr: bool
    admits_object_setattr: bool

class ClassTableBase:
    trusts_all: bool
    # The C code reads these three, and on a miss calls the method that fills it in.
    kinds: Final[dict[bytes, Layout]]
    layouts: Final[dict[type, Layout]]
    named: Final[dict[str, Layout]]
    names: Final[dict[type, str]]  # of the persistent classes that are fine to refer to
    leaves: Final[set[type]]  # the classes of BTrees' sets and buckets that were met
    definitions: Final[list[tuple[dict[str, Any], str, object]]]  # a namespace, a name, its value

class CacheBase:
    storage: Any
    classes: Any
    size: Final[int]
    tracks_mutations: bool
    snapshot: Snapshot | None
    lock: Final[Lock]
    objects: Final[Any]  # a PickleCache
    find: Final[Callable[[Oid], Base | None]]
    root: Base | None
    handle: object  # keeps the database open, except while the cache is idle in its pool
    workspace: Final[Workspace | None]  # None between transactions
    epoch: int  # grows whenever loaded objects may have been replaced under an iterator
    shadows: Final[dict[Oid, Shadow]]
    suspects: Final[dict[Oid, Base]]  # may have changed in place, or the program holds a value
    stale: Final[set[Oid]]  # the next transaction must load them again
    misflagged: Final[dict[Oid, bool]]  # `persistent` has set _p_changed wrong; the right value
    strays: Final[dict[str, Any]]  # what object.__setattr__ has assigned to ghosts
    lookups: Final[dict[Oid, dict[Any, Any]]]  # each is emptied when that object is unloaded
    loading: Final[list[Base]]  # whose loads are under way
    summary: Final[dict[str, Any]]  # of the catalogue; one of the `lookups`
    # Ghosts that only evicted nodes referred to. BTrees' C code borrows pointers to them, and may
    # be in the middle of a search, so they live until the next transaction.
    borrowed: Final[dict[Oid, Base]]
    evict_at: int
    evicts_at_depth: int  # the value of `busy` within a load that may evict
    spills: int  # grows whenever buffered writes move into nodes, or back
    stride: Final[int]  # one in so many operations on collections calls Workspace.weigh
    busy: int  # while this is not 0, classes' code runs for us and nothing is evicted
    is_view: bool
    closed: bool
    reusable: bool

    def __init__(
        self, storage: Any, classes: Any, size: int, tracks: bool, snapshot: Snapshot | None, /
    ) -> None: ...
    def serve(self, workspace: WorkspaceBase, snapshot: Snapshot | None, /) -> None:
        """Unload what the program may have changed since the last transaction, and begin one."""
    def setstate(self, obj: Base, /) -> None: ...
    def fetch(self, oid: Oid, /) -> Record: ...
    def collect(self, trust_opaque: bool, /) -> None:
        """Add the objects used since the last call to the read set, and find the suspects."""
    def has_suspects(self) -> bool:
        """Collect, and tell whether anything may have changed without an assignment."""
    def admit(self, obj: Base, layout: Layout, pickled_size: int, in_full: bool, /) -> int:
        """Give it its size, and a shadow if it needs one or `in_full`. Returns the flags."""
    def unload(self, obj: Base, /) -> None: ...
    def unload_if_unused(self, obj: Base, /) -> bool:
        """Not if it has changed, or if another thread may be inside its BTree."""
    def unload_written(
        self, joined: bytes, snapshot: Snapshot | None, spare_read: bool, /
    ) -> None: ...
    def unload_unless_awaited(self, joined: bytes, snapshot: Snapshot, /) -> bool:
        """The same, sparing what was read. It does nothing while another thread waits to load."""
    def unload_all(self, snapshot: Snapshot | None, /) -> None: ...
    def ghost(self, oid: Oid, cls: type, /) -> Base:
        """The object of this oid, which is made a ghost of that class if it is not here."""
    def adopt(self, obj: Base, oid: Oid, /) -> None: ...
    def remove_object(self, obj: Base, /) -> None: ...
    def move_ghost(self, ghost: Base, other: CacheBase, /) -> None: ...
    def oldest(self, size: int, most: int, /) -> list[Base]:
        """The least recently used objects, until they add up to `size` bytes."""
    def newest(self, most: int, /) -> list[Base]: ...
    def set_serial(self, obj: Base, commit_id: CommitId, /) -> None: ...
    def recently_used(self) -> list[Base]:
        """The objects that the next `collect` would take in."""
    def forget_use(self, obj: Base, /) -> None:
        """Have that pass over this one."""
    def may_write(self) -> bool:
        """Whether the caller is a user of a transaction that can write."""
    def has_lost_track(self) -> bool:
        """Whether the program made ghosts, which leave the ring whether they were read or not."""

class WorkspaceBase:
    cache: Any
    writable: bool
    records_keys: bool  # of collections, as any that is writable does
    is_open: Final[bool]  # False after its end, a close or a fork
    users: Final[list[object]]  # the threads and tasks that used the transaction itself
    reads: Final[ReadSet]
    registered: Final[dict[Oid, Base]]  # changed since they were last staged
    staged: Final[dict[Oid, Staged]]
    new_objects: Final[dict[Oid, Base]]
    participants: Final[dict[Oid, Participant]]
    unprepared: Final[dict[Participant, None]]  # those that may have changed since `prepare`
    failure: BaseException | None  # with this it cannot commit
    watched_names: frozenset[str] | None  # the attributes that some index of the database names
    watched_classes: dict[type, bool]  # whether any change counts; so it does for one not in here
    watched_changes: Final[dict[Oid, Base]]  # what the observer has yet to see
    observer: Observer | None
    spill: Any  # a SpillFile, once it has one
    undo_log: list[Any] | None  # kept while there are marks; each entry is called to undo
    relied_on: ReadSet | None  # validated under any isolation, as the BTree nodes above a change
    guard: Oid | None  # so is this, which says what `watched_names` are
    digest: Digest | None  # what the participants no longer remember
    has_bulk: bool  # some new objects may have their records in extents
    has_spilled: bool  # set at its end, when it lets go of the file
    is_spilling_paused: bool
    countdown: int  # operations on collections until the next call of `weigh`

    def __init__(self, cache: CacheBase, writable: bool, /) -> None: ...
    def write_set(self) -> tuple[list[Oid], list[Participant]]:
        """What is staged, in which a collection stands for its nodes; and who has writes."""
    def add_relied_on(self, reads: ReadSet, participants: list[Participant], /) -> None:
        """Add `relied_on`, `guard`, and unless they are new, what is staged and those heads."""
    def records(self, cls: type[Record], /) -> list[Record]: ...
    def fates(self, internal_classes: set[type], /) -> bytes:
        """A letter for each staged object, in the order of the oids. See objects/detail.py."""
    def end(self) -> None:
        """Leave the cache as it is between transactions. May be called twice."""

class PoolBase:
    storage: Final[Storage]
    classes: ClassTable
    writable: bool
    _per_thread: Any  # has `idle`, this thread's caches
    _generation: object  # of the storage, when a compaction was last looked for
    _workspace_class: type[Workspace]

    def __init__(self, storage: Storage, classes: ClassTable, /, *others: object) -> None: ...
    def lend(
        self, handle: object, snapshot: Snapshot, writable: bool, of_the_past: bool, /
    ) -> Workspace:
        """Begin a transaction in this thread's cache, or in a new one."""

class TrackerBase:
    collection: Any
    cache: Any
    workspace: Workspace | None  # of which it is a participant
    found: Any  # values by key, from earlier look-ups
    read_keys: set[Any] | None  # None where nothing is validated
    head_oid: Oid
    is_new: bool
    has_state: bool  # unless this is set, it has no writes, and `end` is not called
    overlay: Any  # the writes that the stored nodes do not show yet
    parts: Any
    tree: Any

class WriteBufferBase:
    tree: Any
    version: int
    growth: int
    _settled: Final[dict[Any, Any]]  # `writes` without the pending keys
    _pending: Final[dict[Any, Any]]  # the entries of added keys that nothing has asked for
    _pending_type: type | None  # of the keys that may go there; the two properties reset it
    @property
    def writes(self) -> dict[Any, Any]: ...
    @property
    def _added(self) -> Any: ...
    def get(self, key: Any, /) -> tuple[Any, Any, bool] | None: ...
    def _replace(self, writes: dict[Any, Any], added: Any, /) -> None: ...

class Finalized:
    """Calls `_finalize` when it is dropped. An interrupt repeats that, and is raised afterwards."""

    needs_finalizing: bool

class TransactionBase(Finalized):
    state: int
    handle: Any
    read_only: bool
    serializable: bool
    exclusive: bool
    commit_note: str | None
    commit_lock: Any
    committer: Any
    locks: Any
    is_open: Final[bool]
    _workspace: Final[Workspace | None]  # until the cache goes back to the pool
    _reads: ReadSet | None
    _written: Iterable[Oid] | None
    _writers: list[Participant] | None  # from its staging on, if there is anything to store
    _id: CommitId | None
    _highest_id: int | None  # from new_id

    def __init__(
        self,
        handle: object,
        read_only: bool = False,
        serializable: bool = True,
        exclusive: bool = False,
        note: str | None = None,
        at: CommitId | None = None,
        has_result: bool = False,
        begins_later: bool = False,
    ) -> None:
        """With `has_result` it keeps its cache after the end, until `give_back_cache`."""
    def __enter__(self) -> Self: ...
    def step(self, state: int, /) -> bool:
        """Go to this state if that is a legal step, and return whether it was."""
    def take_snapshot(self, snapshot: Snapshot | None, /) -> None:
        """Begin. A driver may bring the newest snapshot, which it has fetched on another thread."""
    def use(self) -> Workspace:
        """The workspace, for whoever calls; from now on that thread or task may write."""
    def stage_if_simple(self) -> bool:
        """Go on to PREPARED, if at most some flat objects have changed. Returns whether it did."""
    def propose(
        self, cls: type[Proposal], record: type[Record], internal_classes: set[type], /
    ) -> Proposal | None:
        """If it has written only objects, and no later commit has written what it read."""
    def finish(self) -> None:
        """Go on to COMMITTED, and clean up."""
    def give_back_cache(self) -> None:
        """Does nothing before it has been cleaned up."""
    def _note_commit(self) -> None:
        """Take its id from the commit lock, if the storage has put one there."""
    def _clean_up(self) -> None:
        """Give back the locks and the cache. It runs the program's code, and is safe to repeat."""

def allow_step(source: int, target: int, /) -> None: ...
def enter_block(transaction: TransactionBase, /) -> None: ...
def leave_block(transaction: TransactionBase, /) -> None: ...
def open_blocks() -> Sequence[Any]:
    """The open transactions of this thread's or task's blocks, innermost first."""

def current_actor() -> object:
    """The running task, greenlet or thread."""

def touch(obj: Base, /) -> None:
    """Count a loaded object as used."""

def set_changed(obj: Base, changed: bool, /) -> None:
    """Set the flag without telling the jar."""

def make_ghost_of(obj: Base, jar: object, /) -> None: ...
def blank(cls: type, /) -> Base:
    """An instance on which neither __new__ nor __init__ has run."""

def instance_dict(obj: Base, /) -> dict[str, Any]: ...
def announce_assignment(obj: Base, name: str, /) -> None:
    """All that an assignment to an objdb.Persistent does before it assigns."""

def check_slot(descriptor: object, /) -> None:
    """Have a slot's descriptor announce each assignment."""

def set_dict_descriptor(cls: type, descriptor: object, /) -> None: ...
def take_shadow(holder: Base | list[Any], pickled_size: int, /) -> tuple[Shadow | None, int]:
    """A shadow if anything in it can change, and about how many bytes it all takes."""

def not_merely_held(keys: dict[Any, Any], shadows: dict[Any, Any], /) -> list[Any]:
    """The keys whose shadows, which may each begin a tuple, do not surely compare as HELD."""

def set_classifier(classify: Callable[[type], int], /) -> None: ...
def builtin_base(cls: type, /) -> type:
    """The nearest base class that is written in C."""

def is_small_and_builtin(state: object, /) -> bool:
    """Whether it is only a few numbers and strings in dicts, lists and tuples."""

def reference_collector(
    found: list[Base], names: dict[type, str], name_of: Callable[[Base], str], /
) -> Callable[[object], str | None]:
    """A persistent_id for a pickler."""

def reference_resolver(
    cache: CacheBase, oids: bytes, found: list[Base], /
) -> Callable[[str], Base]:
    """A persistent_load for an unpickler."""

def foreign_objects(objects: tuple[Base, ...], jar: object, /) -> list[Base]:
    """Those that do not belong to this jar."""

def identical(first: tuple[object, ...], second: tuple[object, ...], /) -> bool: ...
def find_stored(value: object, cache: CacheBase, budget: int, /) -> tuple[list[Base], bool]:
    """The cache's objects that it leads to, and whether all were found within so many values."""

def call_tracker(collection: Base, method: str, /, *arguments: object) -> Any:
    """Call a method of the collection's tracker, holding the cache's lock."""

def adopt_if_ordinary(workspace: WorkspaceBase, obj: Base, /) -> bool:
    """Adopt it if it is nobody's, and of a known class. Returns whether it is the cache's now."""

def adopt_if_ordinary_entry(workspace: WorkspaceBase, write: tuple[Any, Any, bool], /) -> bool:
    """The same for the entry of a write. Returns whether that needs nothing more."""

def stage_if_constant(workspace: WorkspaceBase, oid: Oid, /) -> bool:
    """Stage it if it is simple enough for C. Returns whether it is no longer registered."""

def release_if_constant(cache: CacheBase, obj: Base, /) -> bool:
    """Do what eviction.release does, if it has no mutable value. Returns whether it did."""

def key_encoder(encode_any: Callable[[Any], bytes], /) -> Callable[[Any], bytes]:
    """The same function, but quicker for strings, ints and tuples of those."""

def keys_of_large_items(entries: dict[Any, Any], limit: int, /) -> list[Any]:
    """Those whose key and entry take more than so many bytes in a leaf."""

def leaf_cuts(items: tuple[Any, ...], most: int, limit: int, evenly: bool, /) -> list[int]:
    """Where to cut a leaf's keys and entries, so that no part has more items or bytes."""

def set_unstored_weigher(weigh: Callable[[Any, Any], None], /) -> None:
    """It gets the key and value of one in 31 writes to collections that are not stored."""

def set_tracker(collection: Base, tracker: TrackerBase | None, /) -> None: ...
def tracker_of(collection: Base, /) -> Any: ...
