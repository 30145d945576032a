"""An object is whole once it is loaded, whatever happens to its cache during the load."""

import threading

import persistent
import pytest

import objdb
from objdb.objects.cache import Cache
from tests.models import Thing
from tests.objects.steps import read, store, writes
from tests.transactions.scenes import on_another_thread

during_load = []


def run_hook(obj=None):
    while during_load:
        during_load.pop()(obj)


@pytest.fixture(autouse=True)
def no_hook_is_left():
    yield
    assert not during_load


class Folder(persistent.Persistent):
    def __init__(self, children=()):
        self.title, self.children = "old", children

    def __setstate__(self, state):
        super().__setstate__(state)
        run_hook(self)


class OurFolder(Folder, objdb.Persistent):
    pass


class Hooked:
    """A plain value, whose code runs while its holder is still a ghost."""

    def __reduce__(self):
        return run_hook, ()


def test_a_load_that_fills_the_cache_does_not_evict_its_own_object(db, reopen):
    store(db, folder=Folder([Thing(text="x" * 2000) for _ in range(200)]))
    with reopen(cache_size=100_000).transaction() as tx:
        folder = tx.root["folder"]
        during_load.append(lambda obj: [child.text for child in obj.children])
        folder.title = "new"
    assert read(db, lambda root: len(root["folder"].children)) == 200


@pytest.mark.parametrize("method", ["_p_deactivate", "_p_invalidate"])
def test_an_object_cannot_be_unloaded_during_its_load(db, reopen, method):
    store(db, folder=OurFolder([1]))
    during_load.append(lambda obj: getattr(obj, method)())
    assert writes(reopen(), lambda root: setattr(root["folder"], "title", "new"))
    assert read(db, lambda root: vars(root["folder"])) == {"title": "new", "children": [1]}


def test_a_load_fails_if_persistent_itself_has_unloaded_the_object(db, reopen):
    store(db, folder=Folder([1]))
    during_load.append(lambda obj: obj._p_invalidate())
    with pytest.raises(objdb.LoadError, match="unloaded"):
        writes(reopen(), lambda root: setattr(root["folder"], "title", "new"))
    assert read(db, lambda root: root["folder"].children) == [1]


def test_a_transaction_begun_during_a_load_leaves_no_old_state_in_the_cache(db, reopen):
    store(db, folder=Folder(Hooked()))
    other = reopen()
    kept = read(other, lambda root: root["folder"])
    assert writes(db, lambda root: setattr(root["folder"], "title", "new"))
    during_load.append(lambda _: read(other, len))
    assert kept.title == "old"
    assert read(other, lambda root: root["folder"].title) == "new"


def test_no_other_thread_can_unload_an_object_while_its_dict_is_fetched(db, monkeypatch):
    store(db, thing=Thing(n=1))
    db.snapshot().root  # noqa: B018 (takes the warm cache along)
    thing, watch = db.snapshot().root["thing"], Cache.watch
    rival = threading.Thread(target=thing._p_invalidate)

    def watch_after_the_rival(cache, obj):
        rival.start()
        rival.join(0.05)  # it must wait, so this runs out
        watch(cache, obj)

    monkeypatch.setattr(Cache, "watch", watch_after_the_rival)
    assert vars(thing) == {"n": 1}
    rival.join()
    assert on_another_thread(lambda: thing.n) == 1
