/* The base of objects/pool.py's CachePool: lending a cache to a transaction, and taking it back. */
#include "objects.h"

enum { MAX_IDLE = 8 }; /* for each thread */

static PyObject *new_pool(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    if (odb_check_arguments(&PyTuple_GET_ITEM(args, 0), Py_MIN(PyTuple_GET_SIZE(args), 2), "Ot"))
        return NULL;
    Pool *self = (Pool *)odb_new_fields(type, args, keywords);
    if (self) {
        odb_set_field(&self->storage, Py_NewRef(PyTuple_GET_ITEM(args, 0)));
        odb_set_field(&self->classes, Py_NewRef(PyTuple_GET_ITEM(args, 1)));
    }
    return (PyObject *)self;
}

/* This thread's list. */
static PyObject *idle_caches(Pool *self)
{
    PyObject *per_thread = Py_NewRef(self->per_thread);
    PyObject *idle = PyObject_GetAttr(per_thread, NAME("idle"));
    Py_DECREF(per_thread);
    if (idle && odb_check_arguments(&idle, 1, "L"))
        Py_CLEAR(idle);
    return idle;
}

/* The cache that this thread used last, if it is ready; else the one that Python finds or makes. */
static PyObject *choose_cache(Pool *self, PyObject *snapshot, int of_the_past)
{
    PyObject *idle = idle_caches(self);
    if (!idle)
        return NULL;
    Py_ssize_t last = PyList_GET_SIZE(idle) - 1;
    Cache *cache = last < 0 || of_the_past ? NULL : (Cache *)PyList_GET_ITEM(idle, last);
    int is_ready = cache && PyObject_TypeCheck(cache, &odb_cache_type) && cache->reusable &&
                   cache->snapshot == snapshot && cache->classes == self->classes &&
                   !PyList_GET_SIZE(cache->loading) && !odb_is_interrupted(cache->lock);
    if (is_ready)
        Py_SET_SIZE(idle, last); /* its reference is ours now */
    Py_DECREF(idle);
    return is_ready ? (PyObject *)cache
                    : CALL_METHOD(self, "_cache_for", snapshot, of_the_past ? Py_True : Py_False);
}

static int notice_compaction(Pool *self, PyObject *snapshot)
{
    PyObject *generation = PyObject_GetAttr(snapshot, NAME("generation"));
    int is_same = generation ? PyObject_RichCompareBool(generation, self->generation, Py_EQ) : -1;
    Py_XDECREF(generation);
    return is_same < 0 ? -1 : is_same ? 0 : odb_done(CALL_METHOD(self, "notice_compaction"));
}

METHOD(Pool, lend)
{
    EXPECT("OOOO");
    PyObject *handle = args[0], *snapshot = args[1], *workspace = NULL;
    int of_the_past = args[3] == Py_True, has_rebound = odb_has_rebound_names(self->classes);
    if (has_rebound < 0 || (has_rebound && odb_done(CALL_METHOD(self, "_renew_classes"))))
        return NULL;
    PyObject *cache = choose_cache(self, snapshot, of_the_past);
    if (cache && !odb_check_arguments((PyObject *[]){cache, self->workspace_class}, 2, "cC")) {
        odb_set_field(&((Cache *)cache)->handle, Py_NewRef(handle));
        workspace = odb_new_workspace((PyTypeObject *)self->workspace_class, (Cache *)cache,
                                      args[2] == Py_True);
    }
    if (workspace && (odb_serve((Cache *)cache, (Workspace *)workspace, snapshot) ||
                      (!of_the_past && notice_compaction(self, snapshot))))
        Py_CLEAR(workspace);
    Py_XDECREF(cache);
    return workspace;
}

int odb_take_back(Pool *self, Cache *cache)
{
    if (!cache->reusable)
        return cache->closed ? odb_done(CALL_METHOD(cache, "close")) : 0;
    odb_set_field(&cache->handle, Py_NewRef(Py_None));
    if (IS_SET(cache->snapshot) && notice_compaction(self, cache->snapshot))
        return -1;
    PyObject *idle = idle_caches(self);
    int failed = !idle || PyList_Append(idle, (PyObject *)cache) ||
                 (PyList_GET_SIZE(idle) > MAX_IDLE && PySequence_DelItem(idle, 0));
    Py_XDECREF(idle);
    return -failed;
}

static PyMethodDef methods[] = {EXPORT(lend), {0}};
static PyMemberDef members[] = {
    FIXED_FIELD(Pool, storage), FIELD(Pool, classes),         FLAG(Pool, writable),
    PRIVATE_FIELD(Pool, per_thread), PRIVATE_FIELD(Pool, generation),
    PRIVATE_FIELD(Pool, workspace_class), {0}};

PyTypeObject odb_pool_type = {
    RECORD_TYPE(Pool, "PoolBase", members),
    .tp_new = new_pool,
    .tp_methods = methods,
};
