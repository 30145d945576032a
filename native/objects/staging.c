/* The steps that a commit takes for every object: staging a state that is too simple to need any
 * care, and making its record. */
#include "objects.h"

enum { SMALL_SIZE = 32 << 10, SMALL_DEPTH = 8, VALUE_SIZE = 8 };

/* `room` is about how many bytes of pickle are left. It also ends the walk of a cycle. */
static int fits(PyObject *value, int levels, Py_ssize_t *room)
{
    *room -= VALUE_SIZE + (PyUnicode_CheckExact(value) ? PyUnicode_GET_LENGTH(value)
                           : PyBytes_CheckExact(value) ? PyBytes_GET_SIZE(value)
                                                       : 0);
    if (*room < 0)
        return 0;
    if (PyLong_CheckExact(value)) {
        int overflows;
        PyLong_AsLongLongAndOverflow(value, &overflows);
        return !overflows;
    }
    if (levels && PyDict_CheckExact(value)) {
        PyObject *key, *item;
        for (Py_ssize_t at = 0; PyDict_Next(value, &at, &key, &item);)
            if (!fits(key, levels - 1, room) || !fits(item, levels - 1, room))
                return 0;
        return 1;
    }
    if (levels && (PyList_CheckExact(value) || PyTuple_CheckExact(value))) {
        for (Py_ssize_t i = 0; i < PySequence_Fast_GET_SIZE(value); i++)
            if (!fits(PySequence_Fast_GET_ITEM(value, i), levels - 1, room))
                return 0;
        return 1;
    }
    return odb_is_atom(value);
}

FUNCTION(is_small_and_builtin)
{
    EXPECT("O");
    Py_ssize_t room = SMALL_SIZE;
    return PyBool_FromLong(fits(args[0], SMALL_DEPTH, &room));
}

/* NULL with no error if only Python can take it. */
static PyObject *state_of(persistent *object, Layout *layout)
{
    if (layout->is_plain_node)
        return CALL_METHOD(layout, "state_of", object);
    PyObject **place = layout->is_plain ? _PyObject_GetDictPtr((PyObject *)object) : NULL;
    if (!place || !*place)
        return place ? PyDict_New() : NULL;
    return PyDict_CheckExact(*place) && Py_REFCNT(*place) <= 2 ? Py_NewRef(*place) : NULL;
}

/* The functions from here on return 1 if they did their part, 0 to leave the object to Python, or -1. */

static int adopt_all(Workspace *workspace, PyObject *references)
{
    int status = 1;
    for (Py_ssize_t i = 0; status > 0 && i < PyTuple_GET_SIZE(references); i++)
        status = odb_adopt_if_ordinary(workspace, (persistent *)PyTuple_GET_ITEM(references, i));
    return status;
}

static int keep_image(Workspace *workspace, persistent *object, Layout *layout, PyObject *data,
                      PyObject *references)
{
    Cache *cache = workspace->cache;
    int flags = odb_admit(cache, object, layout, PyBytes_GET_SIZE(data), IF_MUTABLE);
    if (flags < 0)
        return -1;
    if (flags & TOO_DEEP) /* the pickler does not count the depth of a tuple that occurs again */
        return 0;
    int may_have_leaves = PyTuple_GET_SIZE(references) && PySet_GET_SIZE(cache->classes->leaves);
    if ((layout->needs_review || may_have_leaves) &&
        odb_done(CALL_METHOD(cache, "review", object, layout, references)))
        return -1;
    int collects = PyGC_Disable(); /* a finalizer could change the object, now that it is pickled */
    PyObject *staged = PyTuple_Pack(4, object, layout, data, references);
    if (collects)
        PyGC_Enable();
    int failed = !staged ||
                 (IS_SET(workspace->undo_log) && odb_done(CALL_METHOD(workspace, "_log_staging", object))) ||
                 PyDict_SetItem(workspace->staged, object->oid, staged);
    Py_XDECREF(staged);
    if (failed)
        return -1;
    object->state = UP_TO_DATE;
    odb_touch(object); /* so that it becomes a suspect if the program holds its __dict__ */
    return odb_discard(workspace->registered, object->oid) ? -1 : 1;
}

static int stage(Workspace *workspace, persistent *object)
{
    Cache *cache = workspace->cache;
    if (!IS_PERSISTENT(object) || object->state != CHANGED || object->jar != (PyObject *)cache)
        return 0;
    Layout *layout = (Layout *)PyDict_GetItem(cache->classes->layouts, (PyObject *)Py_TYPE(object));
    PyObject *state = layout ? state_of(object, layout) : NULL, *data, *references;
    if (!state)
        return PyErr_Occurred() ? -1 : 0;
    int status = odb_pickle_constant(state, cache->classes->names, &data, &references);
    Py_DECREF(state); /* or it would count as held */
    if (status <= 0)
        return status;
    if ((status = adopt_all(workspace, references)) > 0)
        status = keep_image(workspace, object, layout, data, references);
    Py_DECREF(data);
    Py_DECREF(references);
    return status;
}

FUNCTION(stage_if_constant)
{
    EXPECT("w8");
    PyObject *object = Py_XNewRef(PyDict_GetItem(((Workspace *)args[0])->registered, args[1]));
    int status = object ? stage((Workspace *)args[0], (persistent *)object) : 1;
    Py_XDECREF(object);
    return status < 0 ? NULL : PyBool_FromLong(status);
}

/* One round: the new objects that it finds are registered, and left for the next. */
int odb_stage_constants(Workspace *workspace)
{
    PyObject *objects = PyDict_Values(workspace->registered);
    int status = objects ? 0 : -1;
    for (Py_ssize_t i = 0; status >= 0 && i < PyList_GET_SIZE(objects); i++)
        status = stage(workspace, (persistent *)PyList_GET_ITEM(objects, i));
    Py_XDECREF(objects);
    return status < 0 ? -1 : 0;
}

static PyObject *joined_oids(PyObject *objects)
{
    PyObject *joined = PyBytes_FromStringAndSize(NULL, 8 * PyTuple_GET_SIZE(objects));
    for (Py_ssize_t i = 0; joined && i < PyTuple_GET_SIZE(objects); i++) {
        PyObject *object = PyTuple_GET_ITEM(objects, i);
        PyObject *oid = IS_PERSISTENT(object) ? ((persistent *)object)->oid : NULL;
        if (oid && PyBytes_Check(oid) && PyBytes_GET_SIZE(oid) == 8)
            memcpy(PyBytes_AS_STRING(joined) + 8 * i, PyBytes_AS_STRING(oid), 8);
        else
            Py_SETREF(joined, PyErr_Format(PyExc_ValueError, "a referenced object has no oid"));
    }
    return joined;
}

/* New objects are mostly staged in the order in which they were adopted. So `at`, a place among
 * them, follows the staged ones, which spares a bulk commit a cache miss for each look-up. */
static int is_new(Workspace *workspace, PyObject *oid, Py_ssize_t *at)
{
    PyObject *next;
    for (Py_ssize_t ahead = *at, tries = 0; tries < 4; tries++) {
        if (PyDict_Next(workspace->new_objects, &ahead, &next, NULL) && next == oid) {
            *at = ahead;
            return 1;
        }
    }
    return PyDict_GetItem(workspace->new_objects, oid) != NULL;
}

static PyObject *new_record(PyTypeObject *type, PyObject *oid, PyObject *staged, int is_new)
{
    PyObject *oids = joined_oids(PyTuple_GET_ITEM(staged, 3));
    PyObject *kind = oids ? PyObject_GetAttr(PyTuple_GET_ITEM(staged, 1), NAME("kind")) : NULL;
    PyObject *record = kind ? type->tp_alloc(type, 5) : NULL;
    PyObject *fields[] = {oid, oids, kind, PyTuple_GET_ITEM(staged, 2), is_new ? Py_False : Py_True};
    for (int i = 0; record && i < 5; i++)
        PyTuple_SET_ITEM(record, i, Py_NewRef(fields[i]));
    if (record) /* it is in no cycle, and a bulk commit would have the collector visit them all */
        PyObject_GC_UnTrack(record);
    Py_XDECREF(kind);
    Py_XDECREF(oids);
    return record;
}

PyObject *odb_records(Workspace *workspace, PyTypeObject *type)
{
    if (!PyType_IsSubtype(type, &PyTuple_Type))
        return PyErr_Format(PyExc_TypeError, "a record is a tuple");
    PyObject *records = PyList_New(0), *oid, *staged;
    int collects = PyGC_Disable(); /* a collection would find nothing among them */
    for (Py_ssize_t at = 0, new_at = 0; records && PyDict_Next(workspace->staged, &at, &oid, &staged);) {
        PyObject *record = new_record(type, oid, staged, is_new(workspace, oid, &new_at));
        if (!record || PyList_Append(records, record))
            Py_CLEAR(records);
        Py_XDECREF(record);
    }
    if (collects)
        PyGC_Enable();
    return records;
}

typedef struct {
    uint64_t oid;
    char letter;
} fate;

static int in_order_of_oids(const void *first, const void *second)
{
    uint64_t one = ((const fate *)first)->oid, other = ((const fate *)second)->oid;
    return (one > other) - (one < other);
}

PyObject *odb_fates(Workspace *workspace, PyObject *internal_classes)
{
    Py_ssize_t count = PyDict_GET_SIZE(workspace->staged), done = 0, new_at = 0;
    fate *rows = PyMem_Malloc((size_t)count * sizeof *rows);
    if (!rows)
        return PyErr_NoMemory();
    PyObject *oid, *staged;
    for (Py_ssize_t at = 0; done < count && PyDict_Next(workspace->staged, &at, &oid, &staged);) {
        Layout *layout = (Layout *)PyTuple_GET_ITEM(staged, 1);
        int is_internal = layout->is_node || PySequence_Contains(internal_classes, layout->cls) > 0;
        char letter = is_new(workspace, oid, &new_at) ? 'a' : 'c';
        rows[done++] = (fate){odb_oid_number(PyBytes_AS_STRING(oid)), is_internal ? 'i' : letter};
    }
    qsort(rows, (size_t)done, sizeof *rows, in_order_of_oids);
    PyObject *fates = PyErr_Occurred() ? NULL : PyBytes_FromStringAndSize(NULL, done);
    for (Py_ssize_t i = 0; fates && i < done; i++)
        PyBytes_AS_STRING(fates)[i] = rows[i].letter;
    PyMem_Free(rows);
    return fates;
}

PyMethodDef odb_staging_functions[] = {EXPORT(is_small_and_builtin), EXPORT(stage_if_constant), {0}};
