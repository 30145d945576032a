"""The commits that wrote one object."""

from collections.abc import Iterable, Iterator

from objdb.errors import MissingObjectError
from objdb.maintenance.pickles.safe_unpickle import safe_loads
from objdb.maintenance.pickles.stored_object import StoredObject
from objdb.maintenance.pickles.trees import Branch, Tree, is_branch_state, is_leaf_kind
from objdb.storage.protocol import Storage
from objdb.storage.values import Commit, Oid, Record, split_oids


def history_of(storage: Storage, oid: Oid) -> Iterator[Commit]:
    """Yield the commits that wrote an object or a collection's entries, newest first."""
    commits = storage.history()
    try:
        stored = StoredObject(storage.snapshot(), oid)
    except MissingObjectError:
        return iter(())
    if stored.tree and not stored.head:
        nodes = _nodes_ever_in(storage, stored.tree)
        return (commit for commit in commits if not nodes.isdisjoint(split_oids(commit.written)))
    return writers_of(stored, commits)


def writers_of(stored: StoredObject, commits: Iterable[Commit]) -> Iterator[Commit]:
    """Keep the commits that wrote this object or its head."""
    oid, head = stored.oid, stored.head.oid if stored.head else stored.oid
    return (commit for commit in commits if commit.wrote(oid) or commit.wrote(head))


def _nodes_ever_in(storage: Storage, tree: Tree) -> set[Oid]:
    """Return the oids of all nodes that any kept version of a BTree had.

    A Map's head is written with every entry, but a BTree has no such record, and a changed node may
    have left the tree since.
    """
    nodes, branches = {tree.oid}, set()
    if not tree.is_single_leaf:
        branches = {node.oid for node, _, _ in tree.nodes() if isinstance(node, Branch)}
        branches.add(tree.oid)
    while unread := branches.copy():
        branches.clear()
        nodes |= unread
        for entry in storage.contents().entries:
            if isinstance(entry, Record) and entry.oid in unread:
                state = safe_loads(entry.state, entry.references)
                for child in state[0][::2] if is_branch_state(state) else ():
                    if child.oid not in nodes:
                        (nodes if is_leaf_kind(child.kind) else branches).add(child.oid)
    return nodes
