"""The commits that wrote one object."""

from collections.abc import Iterator

from objdb.errors import MissingObjectError
from objdb.maintenance.inert import load
from objdb.maintenance.nodes import Branch, Tree, is_branch_state, is_leaf_kind
from objdb.maintenance.stored import Stored
from objdb.storage.protocol import Storage
from objdb.storage.values import Commit, Oid, Record, split_oids


def history_of(storage: Storage, oid: Oid) -> Iterator[Commit]:
    """Newest first. For a collection, also those that wrote its entries."""
    commits = storage.history()
    try:
        stored = Stored(storage.snapshot(), oid)
    except MissingObjectError:
        return iter(())
    if stored.tree and not stored.head:
        nodes = _nodes_ever_in(storage, stored.tree)
        return (commit for commit in commits if not nodes.isdisjoint(split_oids(commit.written)))
    head = stored.head.oid if stored.head else oid
    return (commit for commit in commits if commit.wrote(oid) or commit.wrote(head))


def _nodes_ever_in(storage: Storage, tree: Tree) -> set[Oid]:
    """A BTree has no head that every write passes, and its old nodes may have left it since."""
    nodes, branches = {tree.top.oid}, set()
    if not is_leaf_kind(tree.top.kind):
        branches = {node.record.oid for node, _, _ in tree.nodes() if isinstance(node, Branch)}
        branches.add(tree.top.oid)
    while unread := branches.copy():
        branches.clear()
        nodes |= unread
        for entry in storage.contents().entries:
            if isinstance(entry, Record) and entry.oid in unread:
                state = load(entry.state, entry.references)
                for child in state[0][::2] if is_branch_state(state) else ():
                    if child.oid not in nodes:
                        (nodes if is_leaf_kind(child.kind) else branches).add(child.oid)
    return nodes
