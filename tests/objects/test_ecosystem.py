"""Libraries that were written for ZODB work unchanged."""

import BTrees
import pytest
import zc.relation.catalog
import zc.relation.queryfactory
from persistent.wref import PersistentWeakKeyDictionary, WeakRef
from zope.index.field import FieldIndex
from zope.index.keyword import KeywordIndex
from zope.index.text import TextIndex

import objdb
from tests.models import Account, Thing
from tests.objects.steps import conflicts, read, store, writes


@pytest.mark.parametrize("cache_size", [0, 1 << 26])
@pytest.mark.parametrize(
    ("cls", "value_of", "query"),
    [
        (FieldIndex, lambda n: n % 7, (3, 3)),
        (KeywordIndex, lambda n: [f"k{n % 7}", "all"], "k3"),
        (TextIndex, lambda n: f"word{n % 7} common text{n}", "word3 AND common"),
    ],
)
def test_zope_index(reopen, cls, value_of, query, cache_size):
    def search(root):
        return set(root["index"].apply(query))

    db = reopen(cache_size=cache_size)
    store(db, index=cls())
    for start in (0, 200):
        with db.transaction() as tx:
            for n in range(start, start + 200):
                tx.root["index"].index_doc(n, value_of(n))
    with db.transaction() as tx:
        tx.root["index"].unindex_doc(3)
        tx.abort()
    assert not writes(db, search)
    assert read(reopen(), search) == set(range(3, 400, 7))
    assert conflicts(db, search, lambda root: root["index"].index_doc(999, value_of(3)))
    writes(db, lambda root: root["index"].unindex_doc(3))
    assert read(db, search) == read(reopen(), search) == {*range(10, 400, 7), 999}


def dump_employee(employee, catalog, cache):
    return employee.name


def load_employee(name, catalog, cache):
    return catalog.staff[name]


def supervisor(employee, catalog):
    return employee.boss


def test_zc_relation(db, reopen):
    def hire(root, name, boss):
        catalog = root["catalog"]
        catalog.staff[name] = Thing(name=name, boss=catalog.staff.get(boss))
        catalog.index(catalog.staff[name])

    def below_ann(root):
        return sorted(each.name for each in root["catalog"].findRelations({"supervisor": "ann"}))

    family = BTrees.family32.OO
    catalog = zc.relation.catalog.Catalog(dump_employee, load_employee, btree=family)
    catalog.staff = objdb.Map()
    catalog.addValueIndex(supervisor, dump_employee, load_employee, btree=family)
    catalog.addDefaultQueryFactory(
        zc.relation.queryfactory.TransposingTransitive(None, "supervisor")
    )
    store(db, catalog=catalog)
    for name, boss in [("ann", ""), ("bob", "ann"), ("cy", "bob"), ("dee", "")]:
        writes(reopen(), lambda root, name=name, boss=boss: hire(root, name, boss))
    assert read(db, below_ann) == ["bob", "cy"]
    assert not writes(db, below_ann)
    assert conflicts(db, below_ann, lambda root: hire(root, "eve", "cy"))
    assert read(reopen(), below_ann) == ["bob", "cy", "eve"]


def test_weak_reference_leads_to_its_object_without_keeping_it(db, reopen):
    account = Account(1)
    store(db, thing=Thing(weak=WeakRef(account)), account=account)
    db.compact()
    with reopen().transaction() as tx:
        assert tx.root["thing"].weak() is tx.root.pop("account")
    db.compact()
    assert read(reopen(), lambda root: root["thing"].weak()) is None


def test_following_a_weak_reference_is_no_write(db, reopen):
    account = Account(1)
    store(db, account=account, thing=Thing(weak=[WeakRef(account), WeakRef(account)]))
    assert not writes(reopen(), lambda root: (root["account"], root["thing"].weak[0]().balance))


def test_weak_reference_into_another_database_is_refused(db, reopen):
    account = Account(1)
    store(db, account=account, weak=WeakRef(account))
    with reopen().snapshot() as tx, objdb.open(":memory:") as other:
        for weak in (tx.root["weak"], WeakRef(account)):
            with pytest.raises(objdb.UnstorableError, match="belongs to another"):
                store(other, weak=weak)


def test_weak_key_dictionary_forgets_collected_keys(db, reopen):
    kept, dropped = Account(1), Account(2)
    store(db, kept=kept, dropped=dropped, notes=PersistentWeakKeyDictionary({kept: 1, dropped: 2}))
    writes(db, lambda root: root.pop("dropped"))
    db.compact()
    with reopen().transaction() as tx:
        assert list(tx.root["notes"]) == [tx.root["kept"]]
    assert tx.id is None


def test_jar_gives_what_intid_utilities_ask_for(db, reopen):
    with db.transaction() as tx:
        jar, account = tx.root._p_jar, Account(1)
        jar.add(account)
        assert jar[account._p_oid] is account
        assert isinstance(jar.db().database_name, str)
        tx.root["account"] = account
    with reopen().snapshot() as tx:
        assert tx.get(account._p_oid).balance == 1
