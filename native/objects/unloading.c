/* Making ghosts. The caller holds the cache's lock. */
#include "objects.h"

/* How often to wait for another thread to leave a BTree. A node may be left sticky for good. */
enum { MAX_WAITS = 1000 };

/* object.__setattr__ on a ghost would write to a __dict__ that the load then throws away. So the
 * ghosts that admit it share one, and the commit is refused if anything is in that. */
int odb_catch_strays(Cache *cache, persistent *ghost, Layout *layout)
{
    PyObject **dict = _PyObject_GetDictPtr((PyObject *)ghost);
    if (dict)
        Py_XSETREF(*dict, layout->admits_object_setattr ? Py_NewRef(cache->strays) : NULL);
    return 0;
}

int odb_add_ghost(Cache *cache, PyObject *oid, PyObject *object, Layout *layout)
{
    if (odb_detach_ghost(object) ||
        odb_done(PyObject_Vectorcall(cache->new_ghost, (PyObject *[]){oid, object}, 2, NULL)))
        return -1;
    return layout->admits_object_setattr ? odb_catch_strays(cache, (persistent *)object, layout) : 0;
}

static int keep(PyObject *value, PyObject **garbage)
{
    if (!*garbage && !(*garbage = PyList_New(0)))
        return -1;
    return PyList_Append(*garbage, value);
}

static int take_slot(PyObject **slot, const char *name, void *garbage)
{
    if (!*slot || !strncmp(name, "_p_", 3))
        return 0;
    if (keep(*slot, garbage))
        PyErr_Clear(); /* the value then dies a moment early */
    Py_CLEAR(*slot);
    return 0;
}

/* BTrees' C code borrows pointers to the nodes on its path, and takes no lock. */
static void wait_for_searches(Cache *cache, persistent *node)
{
    for (int waits = 0; cache->lock->waiters || (node->state == STICKY && waits < MAX_WAITS); waits++)
        odb_let_waiters_pass(cache->lock);
}

static int forget_lookups(Cache *cache, PyObject *oid)
{
    PyObject *found = PyDict_GET_SIZE(cache->lookups) ? PyDict_GetItem(cache->lookups, oid) : NULL;
    if (!found)
        return 0;
    Py_INCREF(found);
    int status = PyDict_DelItem(cache->lookups, oid);
    PyDict_Clear(found);
    Py_DECREF(found);
    return status;
}

static int make_ghost(Cache *cache, persistent *object, Layout *layout)
{
    /* The old values die only once the object is a ghost, since that may run any code. */
    PyObject **dict = _PyObject_GetDictPtr((PyObject *)object), *garbage = NULL;
    PyObject *attributes = dict ? Py_XNewRef(*dict) : NULL;
    int status = 0;
    if (layout->is_btrees) {
        object->state = UP_TO_DATE;
        status = odb_done(PyObject_CallOneArg(layout->deactivate, (PyObject *)object));
    } else {
        odb_each_slot((PyObject *)object, take_slot, &garbage);
        odb_unlink(object);
    }
    if (object->state == GHOST) {
        cache->loaded--;
        odb_catch_strays(cache, object, layout);
    }
    Py_XDECREF(attributes);
    Py_XDECREF(garbage);
    return status;
}

/* Make it a ghost, whatever its state. */
int odb_unload(Cache *cache, persistent *object)
{
    Layout *layout = odb_layout_of(cache->classes, Py_TYPE(object));
    if (!layout)
        return -1;
    if (object->jar != (PyObject *)cache)
        return 0;
    Py_INCREF(object);
    if (layout->is_btrees && !layout->is_node && object->state != GHOST)
        wait_for_searches(cache, object);
    PyObject *oid = object->oid;
    int failed = (object->state != GHOST && make_ghost(cache, object, layout)) ||
                 forget_lookups(cache, oid) || odb_discard(cache->suspects, oid) ||
                 odb_discard(cache->polled, oid) || odb_discard(cache->shadows, oid) ||
                 odb_discard(cache->misflagged, oid);
    Py_DECREF(object);
    return -failed;
}

static int is_in(PyObject *dict, PyObject *oid)
{
    return PyDict_GET_SIZE(dict) && PyDict_GetItem(dict, oid);
}

/* BTrees' C code may remember it by its address. */
static int borrow_next_leaf(Cache *cache, PyObject *leaf)
{
    PyObject *next = PyObject_GetAttr(leaf, NAME("_next"));
    PyObject *oid = next && IS_PERSISTENT(next) ? ((persistent *)next)->oid : NULL;
    int failed = !next || (oid && PyDict_SetItem(cache->borrowed, oid, next));
    Py_XDECREF(next);
    return -failed;
}

/* The common case of eviction.release: it is unchanged, and has no value that could change. */
FUNCTION(release_if_constant)
{
    EXPECT("cP");
    Cache *cache = (Cache *)args[0];
    persistent *object = (persistent *)args[1];
    Workspace *workspace = cache->workspace;
    Layout *layout = (Layout *)PyDict_GetItem(cache->classes->layouts, (PyObject *)Py_TYPE(object));
    int is_leaf = layout && layout->is_btrees && layout->is_node && !layout->needs_review;
    if (!layout || (layout->is_btrees && !is_leaf) || object->jar != args[0] ||
        object->state != UP_TO_DATE || is_in(cache->shadows, object->oid) ||
        is_in(cache->suspects, object->oid))
        Py_RETURN_FALSE;
    if (IS_SET(workspace) && (!cache->tracks_mutations || is_in(workspace->new_objects, object->oid) ||
                              is_in(workspace->registered, object->oid)))
        Py_RETURN_FALSE;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(cache->loading); i++)
        if (PyList_GET_ITEM(cache->loading, i) == args[1])
            Py_RETURN_FALSE;
    PyObject *oid = Py_NewRef(object->oid);
    int failed = (is_leaf && borrow_next_leaf(cache, args[1])) || odb_unload(cache, object) ||
                 PySet_Discard(cache->stale, oid) < 0;
    Py_DECREF(oid);
    return failed ? NULL : Py_NewRef(Py_True);
}

PyMethodDef odb_unloading_functions[] = {EXPORT(release_if_constant), {0}};

static int unload_or_spare(Cache *cache, persistent *object, int spare_read)
{
    if (spare_read && IS_SET(cache->workspace)) {
        Layout *layout = odb_layout_of(cache->classes, Py_TYPE(object));
        int was_read = layout ? PySequence_Contains((PyObject *)cache->workspace->reads, object->oid)
                              : -1;
        if (was_read < 0)
            return -1;
        if (was_read && !layout->is_btrees)
            return PySet_Add(cache->stale, object->oid);
    }
    return odb_unload(cache, object);
}

static void let_all_waiters_pass(Cache *cache)
{
    while (cache->lock->waiters)
        odb_let_waiters_pass(cache->lock);
}

/* Move to a later snapshot, given the joined oids that were written up to it. No other thread
 * gets a turn in between, so none meets a tree that is half old and half new. */
int odb_unload_written(Cache *cache, PyObject *written, PyObject *snapshot, int spare_read)
{
    let_all_waiters_pass(cache);
    PyObject *earlier = cache->snapshot;
    cache->snapshot = Py_NewRef(snapshot);
    cache->forks = odb_fork_count;
    int failed = 0;
    for (Py_ssize_t at = 0; !failed && at + 8 <= PyBytes_GET_SIZE(written); at += 8) {
        PyObject *oid = PyBytes_FromStringAndSize(PyBytes_AS_STRING(written) + at, 8);
        PyObject *object = oid ? PyObject_CallOneArg(cache->get, oid) : NULL;
        failed = !object || (IS_SET(object) && unload_or_spare(cache, (persistent *)object, spare_read));
        Py_XDECREF(object);
        Py_XDECREF(oid);
    }
    Py_DECREF(earlier);
    return -failed;
}

/* The same for all that is loaded, which includes what the waiters load on their way. */
int odb_unload_all(Cache *cache, PyObject *snapshot)
{
    let_all_waiters_pass(cache);
    CPersistentRing *home = &cache->sentinel->cache->ring_home, *sentinel = &cache->sentinel->ring;
    Py_ssize_t count = 0;
    for (CPersistentRing *at = home->r_next; at != home; at = at->r_next)
        count += at != sentinel;
    PyObject *loaded = PyBytes_FromStringAndSize(NULL, 8 * count);
    if (!loaded)
        return -1;
    char *next = PyBytes_AS_STRING(loaded);
    for (CPersistentRing *at = home->r_next; at != home; at = at->r_next) {
        if (at != sentinel) {
            persistent *object = (persistent *)((char *)at - offsetof(persistent, ring));
            memcpy(next, PyBytes_AS_STRING(object->oid), 8);
            next += 8;
        }
    }
    int status = odb_unload_written(cache, loaded, snapshot, 0);
    Py_DECREF(loaded);
    return status;
}
