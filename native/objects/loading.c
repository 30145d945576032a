/* Loading a ghost. It stays a ghost for other threads until its state is decoded, so that even
 * the C code of BTrees, which takes no lock, waits here and never sees it empty. */
#include "objects.h"
#include "opcodes.h"

enum { OID, REFERENCES, KIND, STATE, COMMIT_ID, RECORD_FIELDS };

/* A stored version, decoded. */
typedef struct {
    PyObject *kind, *state, *references;
    Py_ssize_t pickled_size;
    uint64_t commit_id; /* 0 for an image that this transaction has staged */
    int is_own_dict;    /* the state is a new dict, fit to be the object's own */
} version;

PyObject *odb_fetch_record(Cache *cache, PyObject *oid)
{
    if ((!IS_SET(cache->snapshot) || cache->forks != odb_fork_count) &&
        odb_done(CALL_METHOD(cache, "_renew_snapshot", oid)))
        return NULL;
    cache->forks = odb_fork_count;
    int has_spilled = IS_SET(cache->workspace) && IS_SET(cache->workspace->spill);
    PyObject *snapshot =
        has_spilled ? CALL_METHOD(cache, "readable_snapshot", oid) : Py_NewRef(cache->snapshot);
    if (!snapshot)
        return NULL;
    PyObject *record = PyObject_CallMethodOneArg(snapshot, NAME("load"), oid);
    Py_DECREF(snapshot);
    if (record && (!PyTuple_Check(record) || PyTuple_GET_SIZE(record) != RECORD_FIELDS))
        Py_SETREF(record, PyErr_Format(PyExc_TypeError, "%R is not a record", record));
    if (record && odb_check_arguments(&PyTuple_GET_ITEM(record, 0), RECORD_FIELDS, "8BBBI"))
        Py_CLEAR(record);
    return record;
}

static PyObject *decode(Cache *cache, PyObject *data, PyObject *oids, version *found)
{
    if (PyBytes_GET_SIZE(oids) && !(found->references = PyList_New(0)))
        return NULL;
    PyObject *state = odb_unpickle_builtin(cache, data, oids, found->references);
    if (state || PyErr_Occurred()) {
        found->is_own_dict = state && Py_REFCNT(state) == 1;
        return state;
    }
    if (!found->references) {
        /* STACK_GLOBAL is how a pickle names a class. */
        if (cache->classes->trusts_all &&
            !memchr(PyBytes_AS_STRING(data), STACK_GLOBAL, (size_t)PyBytes_GET_SIZE(data)))
            return PyObject_CallOneArg(odb_pickle_loads, data);
        return CALL_METHOD(cache, "unpickle", data, Py_None);
    }
    if (odb_set_field(&found->references, PyList_New(0)))
        return NULL;
    PyObject *resolve = odb_resolver(cache, oids, found->references);
    state = resolve ? CALL_METHOD(cache, "unpickle", data, resolve) : NULL;
    Py_XDECREF(resolve);
    return state;
}

static Layout *layout_for(ClassTable *classes, PyObject *kind)
{
    PyObject *layout = PyDict_GetItemWithError(classes->kinds, kind);
    if (!layout && !PyErr_Occurred()) {
        layout = CALL_METHOD(classes, "layout_for", kind);
        Py_XDECREF(layout); /* the table keeps it */
    }
    return (Layout *)layout;
}

static Layout *read_stored(Cache *cache, PyObject *oid, version *found)
{
    PyObject *record = odb_fetch_record(cache, oid);
    if (!record)
        return NULL;
    PyObject **fields = &PyTuple_GET_ITEM(record, 0);
    found->kind = Py_NewRef(fields[KIND]);
    found->pickled_size = PyBytes_GET_SIZE(fields[STATE]);
    found->commit_id = PyLong_AsUnsignedLongLongMask(fields[COMMIT_ID]);
    Layout *layout = layout_for(cache->classes, found->kind);
    if (layout)
        found->state = decode(cache, fields[STATE], fields[REFERENCES], found);
    Py_DECREF(record);
    return found->state ? layout : NULL;
}

static Layout *read_staged(Cache *cache, PyObject *staged, version *found)
{
    Layout *layout = (Layout *)PyTuple_GET_ITEM(staged, 1);
    PyObject *image = PyTuple_GetSlice(staged, 2, 4);
    if (image && (found->kind = PyObject_GetAttr((PyObject *)layout, NAME("kind")))) {
        found->pickled_size = PyBytes_GET_SIZE(PyTuple_GET_ITEM(image, 0));
        found->references = Py_NewRef(PyTuple_GET_ITEM(image, 1));
        found->state = CALL_METHOD(cache, "decode", image);
    }
    Py_XDECREF(image);
    return found->state ? layout : NULL;
}

static int is_whole_dict(Layout *layout, PyObject *state)
{
    if (!PyDict_CheckExact(state))
        return 0;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(layout->default_names); i++)
        if (!PyDict_GetItem(state, PyTuple_GET_ITEM(layout->default_names, i)))
            return 0;
    return 1;
}

/* The names are interned, or each object would have copies of its own. */
static int set_attributes(PyObject *object, const version *found)
{
    PyObject **dict = found->is_own_dict ? _PyObject_GetDictPtr(object) : NULL, *state = found->state;
    if (dict)
        return odb_set_field(dict, Py_NewRef(state));
    PyObject *attributes = PyObject_GenericGetDict(object, NULL), *name, *value;
    int failed = !attributes;
    for (Py_ssize_t at = 0; !failed && PyDict_Next(state, &at, &name, &value);) {
        Py_INCREF(name);
        if (PyUnicode_CheckExact(name))
            PyUnicode_InternInPlace(&name);
        failed = PyDict_SetItem(attributes, name, value);
        Py_DECREF(name);
    }
    Py_XDECREF(attributes);
    return failed ? -1 : 0;
}

static void mark_loaded(Cache *cache, persistent *object)
{
    if (object->state == GHOST) {
        PyObject **dict = _PyObject_GetDictPtr((PyObject *)object);
        if (dict)
            Py_CLEAR(*dict); /* see odb_catch_strays */
        cache->loaded++;
    }
    odb_link(object);
}

/* Returns 1 if the object's state is now just what the record says, and 0 if code had a say. */
static int restore(Cache *cache, persistent *object, Layout *layout, const version *found)
{
    mark_loaded(cache, object);
    if (found->commit_id)
        odb_set_serial(object, found->commit_id);
    const char *kind_end = PyBytes_AS_STRING(found->kind) + PyBytes_GET_SIZE(found->kind);
    if ((PyObject *)Py_TYPE(object) == layout->cls && kind_end[-1] != ')') {
        if (layout->restores_plainly && is_whole_dict(layout, found->state))
            return set_attributes((PyObject *)object, found) ? -1 : 1;
        if (layout->is_node || (layout->is_btrees && !PyFunction_Check(layout->restore))) {
            PyObject *arguments[] = {(PyObject *)object, found->state};
            return odb_done(PyObject_Vectorcall(layout->restore, arguments, 2, NULL)) ? -1 : 1;
        }
    }
    PyObject *is_exact = CALL_METHOD(cache, "_restore", object, layout, found->kind, found->state);
    Py_XDECREF(is_exact);
    return is_exact ? is_exact == Py_True : -1;
}

static int review(Cache *cache, persistent *object, Layout *layout, version *found, int is_exact)
{
    int flags = odb_admit(cache, object, layout, found->pickled_size, IF_MUTABLE);
    if (flags < 0)
        return -1;
    /* From here on Python code may run, and another thread's write must reach the jar. */
    object->state = UP_TO_DATE;
    if ((flags & NEEDS_BASELINE || (flags & MUTABLE && !is_exact)) &&
        odb_done(CALL_METHOD(cache, "_take_baseline", object, layout)))
        return -1;
    if (layout->needs_review || (found->references && PySet_GET_SIZE(cache->classes->leaves))) {
        PyObject *references = found->references ? found->references : Py_None;
        if (odb_done(CALL_METHOD(cache, "review", object, layout, references)))
            return -1;
    }
    return 0;
}

/* The class's code can call persistent's own _p_invalidate, which does not ask the jar. */
static int check_still_loaded(persistent *object)
{
    if (object->state != GHOST)
        return 0;
    PyErr_SetString(PyExc_RuntimeError, "it was unloaded by code that ran during its load");
    return -1;
}

static int load(Cache *cache, persistent *object)
{
    version found = {0};
    PyObject *staged = NULL;
    if (IS_SET(cache->workspace) && PyDict_GET_SIZE(cache->workspace->staged))
        staged = PyDict_GetItem(cache->workspace->staged, object->oid);
    Layout *layout =
        staged ? read_staged(cache, staged, &found) : read_stored(cache, object->oid, &found);
    int status = layout ? restore(cache, object, layout, &found) : -1;
    Py_XDECREF(found.kind);
    Py_XDECREF(found.state); /* or its values would count as held */
    if (status >= 0 && (PyObject *)Py_TYPE(object) != layout->cls &&
        !(layout = odb_layout_of(cache->classes, Py_TYPE(object))))
        status = -1;
    if (status >= 0)
        status = -(check_still_loaded(object) || review(cache, object, layout, &found, status) ||
                   check_still_loaded(object));
    Py_XDECREF(found.references);
    if (!status && cache->busy == cache->evicts_at_depth && object->cache &&
        object->cache->total_estimated_size > cache->evict_at)
        status = odb_done(CALL_METHOD(cache, "evict"));
    return status;
}

/* The cache raises the error, or gives a function that fills the object with a stand-in. */
static int handle_failure(Cache *cache, persistent *object)
{
    PyObject *error = odb_take_error();
    if (odb_unload(cache, object))
        PyErr_Clear();
    PyObject *fill = CALL_METHOD(cache, "_handle_load_error", object, error);
    Py_DECREF(error);
    if (!fill)
        return -1;
    mark_loaded(cache, object);
    int status = odb_done(PyObject_CallNoArgs(fill));
    object->state = UP_TO_DATE;
    Py_DECREF(fill);
    return status;
}

static int load_with_lock(Cache *cache, persistent *object)
{
    Py_ssize_t depth = PyList_GET_SIZE(cache->loading);
    for (Py_ssize_t i = 0; i < depth; i++) {
        if (PyList_GET_ITEM(cache->loading, i) == (PyObject *)object) {
            mark_loaded(cache, object); /* a value's code uses its holder, which is still empty */
            return 0;
        }
    }
    if (PyList_Append(cache->loading, (PyObject *)object))
        return -1;
    uint64_t collection = cache->lock->collection;
    cache->lock->collection = odb_collection; /* a finalizer may read, and __setstate__ assigns */
    cache->busy++;
    int status = load(cache, object) ? handle_failure(cache, object) : 0;
    cache->busy--;
    cache->lock->collection = collection;
    if (PyList_GET_SIZE(cache->loading) == depth + 1) { /* unless a fork has come between */
        Py_SET_SIZE(cache->loading, depth);
        Py_DECREF(object);
    }
    return status;
}

/* Return once the object is loaded, and no other thread is at work on it. */
int odb_load(Cache *cache, persistent *object)
{
    if (odb_acquire(cache->lock))
        return -1;
    int status = object->state == GHOST && object->jar == (PyObject *)cache
                     ? load_with_lock(cache, object)
                     : 0;
    odb_release(cache->lock);
    return status;
}

/* `persistent` marks an object as loaded before it calls this, and as unchanged afterwards. */
PyObject *odb_setstate(Cache *cache, persistent *object)
{
    odb_unlink(object);
    Lock *lock = cache->lock;
    lock->waiters++; /* BTrees may be in the middle of a search, so no node may be unloaded */
    odb_acquire_surely(lock);
    lock->waiters -= lock->waiters > 0;
    int status = object->state == GHOST ? load_with_lock(cache, object) : 0;
    if (!status && object->state == CHANGED && IS_SET(cache->workspace) &&
        PyDict_GetItem(cache->workspace->registered, object->oid))
        status = PyDict_SetItem(cache->misflagged, object->oid, Py_True);
    odb_release(lock);
    return odb_none_unless(status);
}
