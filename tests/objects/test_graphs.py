"""Reachability, identity, laziness, and the containers of persistent and BTrees."""

import gc
import importlib
import time

import BTrees.check
import persistent
import pytest
from BTrees.OOBTree import OOBTree, OOTreeSet
from persistent.list import PersistentList
from persistent.mapping import PersistentMapping

import objdb
from tests.effort import rounds
from tests.models import Account, Thing
from tests.objects.steps import read, run_program, store, writes

FAMILIES = "IF II IO IU LF LL LO LQ OI OL OO OQ OU QF QL QO QQ UF UI UO UU fs"


class Classic(persistent.Persistent):
    pass


class NamedTree(OOBTree):
    pass


def test_what_is_reachable_is_stored_and_nothing_else(db, reopen):
    inner, stray = Thing(n=1), Thing()
    store(db, outer=Thing(deep=[{"key": (inner,)}]))
    assert read(reopen(), lambda root: root["outer"].deep[0]["key"][0].n) == 1
    assert inner._p_oid is not None
    assert stray._p_oid is None


def test_identity_sharing_and_cycles_are_kept(db, reopen):
    first, second, ring = Thing(), Classic(), []
    ring.append(ring)
    first.other, second.other, first.me, first.ring, first.again = second, first, first, ring, ring
    store(db, first=first, second=second, both=[first, second])
    with reopen().snapshot() as tx:
        first, second = tx.root["both"]
        assert first is tx.root["first"] is first.me is second.other is tx.get(first._p_oid)
        assert second is tx.root["second"] is first.other
        assert first.ring is first.again is first.ring[0]


def test_objects_load_when_they_are_first_used(db, reopen):
    store(db, outer=Thing(used=Account(1), unused=Account(2)))
    with reopen().snapshot() as tx:
        outer = tx.root["outer"]
        assert outer.used.balance == 1
        assert outer.unused._p_changed is None
        assert outer.unused._p_oid not in tx.read_set


def test_a_long_chain_needs_no_recursion(tmp_path):
    count = rounds(40_000, 1_000_000)
    program = f"""
        import gc, objdb, threading

        class Link(objdb.Persistent):
            pass

        def main():
            with objdb.open("chain.db", sync=False) as db, db.transaction() as tx:
                link = None
                for _ in range({count}):
                    link, previous = Link(), link
                    link.next = previous
                tx.root["chain"] = link
            del db, tx, link, previous
            gc.collect()
            with objdb.open("chain.db") as db, db.snapshot() as tx:
                link, length = tx.root["chain"], 0
                while link is not None:
                    link, length = link.next, length + 1
            print(length)

        # Eight bytes a link, so that no recursion in C fits either.
        threading.stack_size({8 * count // 4096 * 4096})
        threading.Thread(target=main).start()
    """
    assert run_program(tmp_path, program) == f"{count}\n"


def test_long_chain_is_freed_after_an_abort(db):
    with db.transaction() as tx:
        link = None
        for _ in range(50_000):
            link = Thing(next=link)
        tx.root["chain"] = link
        tx.savepoint()
        tx.abort()
    assert link._p_jar is None
    del link, tx
    gc.collect()
    assert read(db, list) == []


@pytest.mark.parametrize("family", FAMILIES.split())
def test_every_btrees_type_is_stored_and_changed(db, reopen, family):
    module = importlib.import_module(f"BTrees.{family}BTree")
    keys = [n.to_bytes(2, "big") if family == "fs" else n for n in range(700)]
    value = b"sixbyt" if family == "fs" else 3
    contents = dict.fromkeys(keys[:-1], value)
    kinds = {kind: getattr(module, family + kind) for kind in ("BTree", "Bucket", "Set", "TreeSet")}
    store(db, **{k: cls(keys[:-1] if "Set" in k else contents) for k, cls in kinds.items()})
    with reopen().transaction() as tx:
        for kind, each in tx.root.items():
            each.update([keys[-1]] if "Set" in kind else {keys[-1]: value})
            each.remove(keys[0]) if "Set" in kind else each.pop(keys[0])
    with db.snapshot() as tx:
        for kind, each in tx.root.items():
            assert type(each) is kinds[kind]
            assert list(each) == keys[1:]
        assert set(tx.root["BTree"].values()) == {value}


def test_btrees_python_class_is_stored_as_its_c_twin(db, reopen):
    with db.transaction() as tx:
        tx.root["tree"] = BTrees.OOBTree.OOBTreePy({n: n for n in range(100)})
        savepoint = tx.savepoint()
        tx.root["tree"].clear()
        savepoint.rollback()
        assert len(tx.root["tree"]) == 100
    assert writes(db, lambda root: root["tree"].update({100: 100}))
    with reopen().snapshot() as tx:
        assert type(tx.root["tree"]) is OOBTree
        assert list(tx.root["tree"]) == list(range(101))


def test_persistent_mapping_and_list_are_stored_and_changed(db, reopen):
    store(db, mapping=PersistentMapping(a=1), items=PersistentList([3, 1]))
    with reopen().transaction() as tx:
        tx.root["mapping"]["b"] = 2
        tx.root["items"].sort()
    assert read(db, lambda root: (dict(root["mapping"]), list(root["items"]))) == (
        {"a": 1, "b": 2},
        [1, 3],
    )


def test_interior_node_with_one_new_bucket_is_not_stored_twice(db, reopen):
    store(db, tree=OOBTree(dict.fromkeys(range(6000), "old")))
    with db.transaction() as tx:
        tree = tx.root["tree"]
        for key in range(1875):
            del tree[key]
        tree.update(dict.fromkeys(range(6000, 14000), "old"))
        for key in range(9378, 11250):
            del tree[key]
    with reopen().transaction() as tx:
        tree = tx.root["tree"]
        tree[9375] = "new"
        assert tree[9375] == dict(tree.items())[9375] == "new"
        tree._check()
        BTrees.check.check(tree)


@pytest.mark.parametrize("make", [OOTreeSet, lambda keys: OOBTree(dict.fromkeys(keys))])
def test_btree_keys_without_an_order_are_refused(db, make):
    with pytest.raises(objdb.UnstorableError, match="have no order"):
        store(db, tree=make([frozenset({n}) for n in range(79)]))
    store(db, tree=make([(n, "a") for n in range(79)]))


def test_attribute_that_a_btree_would_drop_is_refused(db):
    store(db, tree=NamedTree({1: 1}))
    with pytest.raises(objdb.UnstorableError, match=r"does not keep attributes.*'name'"):
        writes(db, lambda root: setattr(root["tree"], "name", "lost"))


def test_changing_an_objects_class_is_stored_and_undone(db, reopen):
    store(db, holder=Thing(item=Thing(balance=1)))
    with db.transaction() as tx:
        tx.root["holder"].item.__class__ = Account
        tx.abort()
    assert read(db, lambda root: (root["holder"].item.balance, type(root["holder"].item))) == (
        1,
        Thing,
    )
    writes(db, lambda root: setattr(root["holder"].item, "__class__", Account))
    with reopen().snapshot() as tx:
        assert (tx.root["holder"].item.balance, type(tx.root["holder"].item)) == (1, Account)


def test_mtime_is_the_time_of_the_commit(db, reopen):
    before = time.time()
    store(db, account=(account := Account(1)))
    assert before - 1 <= account._p_mtime <= time.time() + 1
    assert read(reopen(), lambda root: root["account"]._p_mtime) == account._p_mtime


def test_new_objects_lose_their_oids_on_abort_and_can_be_stored_again(db, reopen):
    tree = OOBTree({n: Account(n) for n in range(100)})
    holder = Thing(tree=tree, tags=["a"], index=objdb.Map({"k": [1]}))
    with db.transaction() as tx:
        tx.root["holder"] = holder
        tx.savepoint()
        assert tree[5]._p_oid is not None
        tx.abort()
    assert {(obj._p_oid, obj._p_jar) for obj in (holder, tree, tree[5])} == {(None, None)}
    store(reopen(), holder=holder)
    with db.snapshot() as tx:
        holder = tx.root["holder"]
        assert (holder.tree[99].balance, holder.tags, holder.index["k"]) == (99, ["a"], [1])


def test_get_gives_the_one_copy_however_often_it_is_asked(db, reopen):
    store(db, account=(account := Account(1)))
    with reopen().snapshot() as tx:
        assert tx.get(account) is tx.root["account"] is not account
        for missing in (b"\x7f" * 8, b"\xff" * 8):
            with pytest.raises(objdb.MissingObjectError):
                tx.get(missing)


def test_pure_python_mode_is_refused(tmp_path):
    program = """
        import os
        os.environ["PURE_PYTHON"] = "1"
        try:
            import objdb
        except ImportError as error:
            print(error)
    """
    assert "unset PURE_PYTHON" in run_program(tmp_path, program)


def test_unknown_layout_of_persistent_is_refused(monkeypatch):
    from objdb.objects import compatibility

    compatibility.check_persistent()
    monkeypatch.setattr(compatibility, "set_changed", lambda *_: None)
    with pytest.raises(ImportError, match="install persistent 6"):
        compatibility.check_persistent()
