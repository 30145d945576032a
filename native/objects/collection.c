/* The way from a collection to its tracker, under the cache's lock, and a Map's operators. */
#include "objects.h"

/* A collection's __dict__. The tracker is a field of the dict and not of the collection, which
 * could otherwise not be combined with a base class that has slots. */
typedef struct {
    PyDictObject dict;
    Tracker *tracker;
} Attributes;

static Tracker *tracker_in(PyObject *collection)
{
    PyObject **dict = _PyObject_GetDictPtr(collection);
    int has_one = dict && *dict && Py_IS_TYPE(*dict, &odb_attributes_type);
    return has_one ? ((Attributes *)*dict)->tracker : NULL;
}

static int install_tracker(PyObject *collection, PyObject *tracker)
{
    if (odb_detach_attributes(collection))
        return -1;
    PyObject **dict = _PyObject_GetDictPtr(collection);
    if (!dict || !PyObject_TypeCheck(tracker, &odb_tracker_type)) {
        PyErr_SetString(PyExc_TypeError, "expected a collection and a tracker");
        return -1;
    }
    if (!*dict || !Py_IS_TYPE(*dict, &odb_attributes_type)) {
        PyObject *attributes = PyObject_CallNoArgs((PyObject *)&odb_attributes_type);
        if (!attributes || (*dict && PyDict_Update(attributes, *dict))) {
            Py_XDECREF(attributes);
            return -1;
        }
        Py_XSETREF(*dict, attributes);
    }
    return odb_set_field(&((Attributes *)*dict)->tracker, Py_NewRef(tracker));
}

/* Make the tracker a participant of its cache's transaction, if that one records keys. */
static int enlist(Tracker *tracker, persistent *collection, Cache *cache)
{
    Workspace *workspace = cache->workspace;
    if (tracker->workspace == (PyObject *)workspace || !IS_SET(workspace) ||
        !workspace->records_keys || tracker->cache != (PyObject *)cache)
        return 0;
    if (odb_set_field(&tracker->read_keys, PySet_New(NULL)) ||
        PyDict_SetItem(workspace->participants, collection->oid, (PyObject *)tracker))
        return -1;
    return odb_set_field(&tracker->workspace, Py_NewRef(workspace));
}

/* NULL with no error if only the method itself can do it. */
static PyObject *short_cut(Tracker *tracker, PyObject *const *args, Py_ssize_t count)
{
    if (count == 4 && args[1] == NAME("set"))
        return odb_set(tracker, args[2], args[3]);
    if (count == 4 && args[1] == NAME("get"))
        return odb_get(tracker, args[2], args[3]);
    if (count == 3 && (args[1] == NAME("look_up") || args[1] == NAME("get")))
        return odb_get(tracker, args[2], NULL);
    return NULL;
}

static PyObject *call_with_lock(PyObject *const *args, Py_ssize_t count)
{
    PyObject *collection = args[0];
    if (odb_use((persistent *)collection))
        return NULL;
    PyObject *tracker = Py_XNewRef(tracker_in(collection));
    if (!tracker && !(tracker = CALL_METHOD(collection, "_p_start_tracking")))
        return NULL;
    Cache *cache = odb_cache_of((persistent *)collection);
    PyObject *arguments[4] = {tracker}, *result = NULL;
    memcpy(arguments + 1, args + 2, (size_t)(count - 2) * sizeof *args);
    if ((!cache || !enlist((Tracker *)tracker, (persistent *)collection, cache)) &&
        !(result = short_cut((Tracker *)tracker, args, count)) && !PyErr_Occurred())
        result = PyObject_VectorcallMethod(args[1], arguments, (size_t)count - 1, NULL);
    Py_DECREF(tracker);
    return result;
}

static PyObject *weigh_unstored; /* called with one in so many values put into such collections */

FUNCTION(set_unstored_weigher)
{
    EXPECT("O");
    Py_XSETREF(weigh_unstored, Py_NewRef(args[0]));
    Py_RETURN_NONE;
}

/* Whether no operation of a collection is under way before this one, so that it may spill. */
static int begins_operation(PyObject *method)
{
    return method == NAME("set") || method == NAME("look_up") || method == NAME("get") ||
           method == NAME("contains") || method == NAME("next_batch") || method == NAME("discard") ||
           method == NAME("length") || method == NAME("add") || method == NAME("value");
}

/* Now and then have the transaction look at how large it has grown. */
static int weigh(PyObject *const *args, Py_ssize_t count)
{
    static int unstored;
    Cache *cache = odb_cache_of((persistent *)args[0]);
    if (!cache) {
        if (args[1] != NAME("set") || count != 4 || !weigh_unstored || ++unstored < MAX_STRIDE)
            return 0;
        unstored = 0;
        return odb_done(PyObject_Vectorcall(weigh_unstored, args + 2, 2, NULL));
    }
    Workspace *workspace = cache->workspace;
    if (!IS_SET(workspace) || !workspace->writable || cache->busy || !begins_operation(args[1]) ||
        --workspace->countdown > 0)
        return 0;
    workspace->countdown = cache->stride;
    int is_write = count > 2 && (args[1] == NAME("set") || args[1] == NAME("discard"));
    PyObject *arguments[] = {Py_NewRef(workspace), is_write ? args[2] : NULL, count > 3 ? args[3] : NULL};
    size_t given = is_write ? (size_t)Py_MIN(count - 1, 3) : 1;
    int status = odb_done(PyObject_VectorcallMethod(NAME("weigh"), arguments, given, NULL));
    Py_DECREF(workspace);
    return status;
}

FUNCTION(call_tracker)
{
    if (odb_check_arguments(args, Py_MIN(count, 2), "PU"))
        return NULL;
    if (count > 5)
        return PyErr_Format(PyExc_TypeError, "a tracker's method takes up to three arguments");
    if (weigh(args, count))
        return NULL;
    Cache *cache = (Cache *)Py_XNewRef(odb_cache_of((persistent *)args[0]));
    PyObject *result = NULL;
    if (!cache || !odb_acquire(cache->lock)) {
        result = call_with_lock(args, count);
        if (cache)
            odb_release(cache->lock);
    }
    Py_XDECREF(cache);
    return result;
}

FUNCTION(set_tracker)
{
    EXPECT("PO");
    if (!IS_SET(args[1])) {
        if (tracker_in(args[0]))
            Py_CLEAR(((Attributes *)*_PyObject_GetDictPtr(args[0]))->tracker);
        Py_RETURN_NONE;
    }
    return odb_none_unless(install_tracker(args[0], args[1]));
}

FUNCTION(tracker_of)
{
    EXPECT("P");
    PyObject *tracker = (PyObject *)tracker_in(args[0]);
    return Py_NewRef(tracker ? tracker : Py_None);
}

PyMethodDef odb_collection_functions[] = {
    EXPORT(call_tracker), EXPORT(set_tracker), EXPORT(tracker_of), EXPORT(set_unstored_weigher), {0}};

/* The value of a key that was looked up before, or NULL. It runs no Python code, since these
 * keys hash and compare in C, and so it needs no lock. */
static PyObject *recall(persistent *map, PyObject *key)
{
    Tracker *tracker = map->state == UP_TO_DATE ? tracker_in((PyObject *)map) : NULL;
    Cache *cache = tracker ? odb_cache_of(map) : NULL;
    if (!cache || !odb_is_atom(key) || !PyDict_Check(tracker->found))
        return NULL;
    if (enlist(tracker, map, cache) || IS_SET(tracker->overlay))
        return NULL;
    PyObject *value = PyDict_GetItemWithError(tracker->found, key);
    if (!value || (IS_SET(tracker->read_keys) && PySet_Add(tracker->read_keys, key)))
        return NULL;
    odb_touch(map);
    return Py_NewRef(value);
}

static PyObject *look_up(PyObject *map, PyObject *key)
{
    PyObject *value = recall((persistent *)map, key);
    if (value || PyErr_Occurred())
        return value;
    return call_tracker(NULL, (PyObject *[]){map, NAME("look_up"), key}, 3);
}

static int assign(PyObject *map, PyObject *key, PyObject *value)
{
    if (!value)
        return odb_done(CALL_METHOD(map, "_p_delete", key));
    if (odb_done(call_tracker(NULL, (PyObject *[]){map, NAME("set"), key, value}, 4)))
        return -1;
    if (odb_is_atom(value) || _PyType_Lookup(Py_TYPE(value), NAME("_p_declares_indexes")) != Py_True)
        return 0;
    return odb_done(CALL_METHOD(map, "_p_adopt", value));
}

PyTypeObject odb_map_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.MapBase",
    .tp_base = &odb_persistent_type,
    .tp_flags = Py_TPFLAGS_BASETYPE,
    .tp_as_mapping = &(PyMappingMethods){.mp_subscript = look_up, .mp_ass_subscript = assign},
};

static PyMemberDef tracker_members[] = {
    FIELD(Tracker, collection), FIELD(Tracker, cache),     FIELD(Tracker, workspace),
    FIELD(Tracker, found),      FIELD(Tracker, read_keys), FIELD(Tracker, overlay),
    FIELD(Tracker, head_oid),   FLAG(Tracker, is_new),     FLAG(Tracker, has_state),
    FIELD(Tracker, parts),      FIELD(Tracker, tree),      PRIVATE_FIELD(Tracker, live),
    PRIVATE_FIELD(Tracker, reads), PRIVATE_FIELD(Tracker, unprepared),
    FIELD(Tracker, index_backlog),
    {0}};

PyTypeObject odb_tracker_type = {
    RECORD_TYPE(Tracker, "TrackerBase", tracker_members),
    .tp_new = odb_new_fields,
};

static int traverse_attributes(PyObject *self, visitproc visit, void *arg)
{
    Py_VISIT(((Attributes *)self)->tracker);
    return PyDict_Type.tp_traverse(self, visit, arg);
}

static int clear_attributes(PyObject *self)
{
    Py_CLEAR(((Attributes *)self)->tracker);
    return PyDict_Type.tp_clear(self);
}

static void free_attributes(PyObject *self)
{
    PyObject_GC_UnTrack(self);
    Py_CLEAR(((Attributes *)self)->tracker);
    PyDict_Type.tp_dealloc(self);
}

/* A copy or a pickle of it is a plain dict. */
METHOD(PyObject, __reduce__)
{
    EXPECT("");
    return Py_BuildValue("O(N)", &PyDict_Type, PyDict_Copy(self));
}

static PyMethodDef attributes_methods[] = {EXPORT(__reduce__), {0}};

PyTypeObject odb_attributes_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.Attributes",
    .tp_basicsize = sizeof(Attributes),
    .tp_flags = Py_TPFLAGS_HAVE_GC,
    .tp_traverse = traverse_attributes,
    .tp_clear = clear_attributes,
    .tp_dealloc = free_attributes,
    .tp_methods = attributes_methods,
};
