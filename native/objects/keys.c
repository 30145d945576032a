/* The common cases of KeyReader.get and KeyTracker.set, in collections/tracking/. The caller
 * holds the cache's lock. Each gives NULL with no error to leave its case to that method. */
#include "objects.h"

/* Such a key is its own stored form, and any two of one type compare. */
static int is_simple_key(PyObject *key)
{
    return PyLong_CheckExact(key) || PyUnicode_CheckExact(key) || PyBytes_CheckExact(key);
}

/* The key does not compare with those in the tree, and Python says what follows from that. */
static PyObject *unless_unordered(void)
{
    if (PyErr_ExceptionMatches(PyExc_TypeError) || PyErr_ExceptionMatches(PyExc_ArithmeticError))
        PyErr_Clear();
    return NULL;
}

static WriteBuffer *overlay_of(Tracker *tracker)
{
    WriteBuffer *buffer = (WriteBuffer *)tracker->overlay;
    return PyObject_TypeCheck(buffer, &odb_write_buffer_type) ? buffer : NULL;
}

static int is_memorable(Tracker *tracker)
{
    return PyObject_TypeCheck(tracker->cache, &odb_cache_type) && !tracker->is_new &&
           PyDict_Check(tracker->found);
}

static PyObject *get_stored(Tracker *tracker, PyObject *key, PyObject *fallback)
{
    if (IS_SET(tracker->read_keys) && PySet_Add(tracker->read_keys, key))
        return NULL;
    PyObject *entry = is_memorable(tracker) ? PyDict_GetItemWithError(tracker->found, key) : NULL;
    if (entry || PyErr_Occurred())
        return Py_XNewRef(entry);
    PyObject *tree = Py_NewRef(tracker->tree), *absent = Py_NotImplemented; /* which is no entry */
    entry = PyObject_VectorcallMethod(NAME("get"), (PyObject *[]){tree, key, absent}, 3, NULL);
    Py_DECREF(tree);
    if (!entry)
        return unless_unordered();
    if (entry == absent)
        Py_SETREF(entry, Py_XNewRef(fallback));
    else if (!odb_is_atom(entry) && !odb_is_value_object(entry))
        Py_SETREF(entry, CALL_METHOD(tracker, "_value_of", key, entry));
    else if (is_memorable(tracker) &&
             (PyDict_SetItem(((Cache *)tracker->cache)->lookups, tracker->head_oid, tracker->found) ||
              PyDict_SetItem(tracker->found, key, entry)))
        Py_CLEAR(entry);
    return entry;
}

/* With no `fallback`, a key that is absent is left to Python too. */
PyObject *odb_get(Tracker *tracker, PyObject *key, PyObject *fallback)
{
    if (!is_simple_key(key) || !IS_SET(tracker->tree))
        return NULL;
    if (!IS_SET(tracker->overlay))
        return get_stored(tracker, key, fallback);
    WriteBuffer *buffer = overlay_of(tracker);
    if (!buffer)
        return NULL;
    PyObject *entry = PyDict_GetItemWithError(buffer->pending, key);
    if (!entry) {
        PyObject *write = PyErr_Occurred() ? NULL : PyDict_GetItemWithError(buffer->settled, key);
        if (!write)
            return PyErr_Occurred() ? NULL : get_stored(tracker, key, fallback);
        if (odb_check_write(write))
            return NULL;
        entry = PyTuple_GET_ITEM(write, 1);
    }
    return odb_is_atom(entry) || odb_is_value_object(entry) ? Py_NewRef(entry) : NULL;
}

/* Returns 1, 0 or -1. */
static int has_read_no_length(Tracker *tracker)
{
    if (!IS_SET(tracker->reads))
        return 1;
    PyObject *lengths = PyObject_GetAttr(tracker->reads, NAME("lengths"));
    Py_XDECREF(lengths);
    return lengths ? lengths == Py_None : -1;
}

/* Whether the caller may write, and only the buffer need know: no savepoint, decoded value, deleted
 * key or length that was read. Returns 1, 0 or -1. */
static int concerns_only_the_buffer(Tracker *tracker, WriteBuffer *buffer)
{
    if (IS_SET(tracker->live) || !PySet_Check(buffer->hidden) || PySet_GET_SIZE(buffer->hidden))
        return 0;
    int answer = has_read_no_length(tracker);
    if (answer <= 0 || !(IS_SET(tracker->cache) || IS_SET(tracker->workspace)))
        return answer;
    Workspace *workspace = (Workspace *)tracker->workspace;
    if (!PyObject_TypeCheck(workspace, &odb_workspace_type) || IS_SET(workspace->undo_log) ||
        (PyObject *)workspace->cache != tracker->cache || !PyDict_Check(tracker->unprepared))
        return 0;
    PyObject *actor = odb_current_actor();
    answer = actor ? IS_SET(tracker->cache) && odb_may_write((Cache *)tracker->cache, actor) : -1;
    Py_XDECREF(actor);
    return answer;
}

/* As KeyTracker.note_for_indexes, for a key that has no value yet. Returns 1, 0 or -1. */
static int note_for_indexes(Tracker *tracker, PyObject *key, int is_stored)
{
    if (!PyDict_Check(tracker->parts))
        return 0;
    if (!PyDict_GET_SIZE(tracker->parts) || !PyDict_GetItem(tracker->parts, NAME("objdb:indexes")))
        return 1;
    if (is_stored || !PyDict_Check(tracker->index_backlog) || !IS_SET(tracker->workspace) ||
        !IS_PERSISTENT(tracker->collection) || !((persistent *)tracker->collection)->oid)
        return 0;
    PyObject *changes = ((Workspace *)tracker->workspace)->watched_changes;
    int failed = PySet_Add(tracker->read_keys, key) ||
                 PyDict_SetItem(changes, ((persistent *)tracker->collection)->oid, tracker->collection) ||
                 !PyDict_SetDefault(tracker->index_backlog, key, Py_None);
    return failed ? -1 : 1;
}

/* Returns 1, 0 or -1. No Python code runs in here, so an interrupt cannot split it. */
static int put(Tracker *tracker, WriteBuffer *buffer, PyObject *key, PyObject *value, int is_stored)
{
    if (PyDict_GetItem(buffer->settled, key) || PyDict_GetItem(buffer->pending, key) ||
        (!is_stored && (PyObject *)Py_TYPE(key) != buffer->pending_type))
        return 0;
    int status = note_for_indexes(tracker, key, is_stored);
    if (status <= 0)
        return status;
    if (IS_SET(tracker->workspace) &&
        (PyDict_SetItem(tracker->unprepared, key, Py_None) ||
         PyDict_SetItem(((Workspace *)tracker->workspace)->unprepared, (PyObject *)tracker, Py_None)))
        return -1;
    if (is_stored) {
        int collects = PyGC_Disable();
        PyObject *write = PyTuple_Pack(3, key, value, Py_False);
        if (collects)
            PyGC_Enable();
        int failed = !write || PyDict_SetItem(buffer->settled, key, write);
        Py_XDECREF(write);
        return failed ? -1 : 1;
    }
    if (PyDict_SetItem(buffer->pending, key, value))
        return -1;
    buffer->growth++;
    buffer->version++;
    return 1;
}

/* The first write of a key, to a collection that has been written to already. */
PyObject *odb_set(Tracker *tracker, PyObject *key, PyObject *value)
{
    WriteBuffer *buffer = overlay_of(tracker);
    if (!buffer || !is_simple_key(key) || !odb_stands_itself(value))
        return NULL;
    Py_INCREF(buffer);
    PyObject *tree = Py_NewRef(buffer->tree);
    int status = concerns_only_the_buffer(tracker, buffer);
    int is_stored = status > 0 ? PySequence_Contains(tree, key) : 0;
    if (is_stored < 0)
        unless_unordered();
    /* Loading a node may have run any code. */
    int is_as_before = overlay_of(tracker) == buffer && buffer->tree == tree && !IS_SET(tracker->live) &&
                       (!IS_SET(tracker->workspace) || PyDict_Check(tracker->unprepared));
    status = status > 0 && is_stored >= 0 && is_as_before && put(tracker, buffer, key, value, is_stored) > 0;
    Py_DECREF(tree);
    Py_DECREF(buffer);
    return status ? Py_NewRef(Py_None) : NULL;
}
