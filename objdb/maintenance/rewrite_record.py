"""The catalogue's record of the rewrites that have a function. See docs/format.md.

Oids do not tell which objects are older than a rewrite, so one that is under way has their list.
"""

from objdb.collections.catalogue import find_catalogue, get_rewrites
from objdb.errors import CorruptionError
from objdb.maintenance.oid_list import OidList
from objdb.objects.classes import stored_name
from objdb.objects.workspace import Workspace

FINISHED = True
_OIDS = "oids"


class RewriteRecord:
    """One rewrite's entries, in one transaction. They may stand under an old name of its class."""

    def __init__(self, workspace: Workspace, function: str, cls: type) -> None:
        self._workspace, self._key = workspace, (function, stored_name(cls))
        self.progress: bool | bytes | None = None  # FINISHED, or the last oid that is done
        catalogue = find_catalogue(workspace.cache)
        if catalogue and (table := catalogue.rewrites) is not None:
            for key, progress in list(table.items((function,), (function + "\0",))):
                if len(key) == 2 and _current_key(workspace, key) == self._key:
                    self._key, self.progress = key, progress
                    break

    def begin(self, oids: OidList) -> None:
        self.advance(b"")
        get_rewrites(self._workspace).put((*self._key, _OIDS), oids.encoded())

    def oids(self) -> OidList:
        if (encoded := get_rewrites(self._workspace).get((*self._key, _OIDS))) is None:
            raise CorruptionError(
                f"the rewrite {self._key[0]} was under way, and salvage has lost the list of its "
                "objects; finish it with a function of another name that skips those that are done"
            )
        return OidList.decoded(encoded)

    def advance(self, progress: bool | bytes) -> None:
        (table := get_rewrites(self._workspace)).put(self._key, progress)
        if progress is FINISHED:
            table.discard((*self._key, _OIDS))
        self.progress = progress


def _current_key(workspace: Workspace, key: tuple[str, ...]) -> tuple[str, ...]:
    return key[0], stored_name(workspace.cache.classes.class_named(key[1])), *key[2:]


def rename_classes(workspace: Workspace) -> None:
    """Give the classes in the catalogue today's names, or a rewrite could run a second time."""
    if (catalogue := find_catalogue(workspace.cache)) is None:
        return
    classes, table = workspace.cache.classes, catalogue.rewrites
    kinds = tuple(stored_name(classes.class_named(name)) for name in catalogue.computed_kinds)
    if kinds != catalogue.computed_kinds:
        catalogue.computed_kinds = kinds
    for key, value in [] if table is None else list(table.items()):
        if table is not None and (current := _current_key(workspace, key)) != key:
            table.discard(key)
            table.put(current, value)
