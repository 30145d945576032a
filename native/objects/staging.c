/* The steps that a commit takes for every object: pickling a state that is too simple to need any
 * care, and making its record. */
#include "objects.h"

enum { SMALL_SIZE = 32 << 10, SMALL_DEPTH = 8, VALUE_SIZE = 8, PROTOCOL = 5 };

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

/* The object's __dict__, borrowed, if it has only numbers and strings, and all are stored. */
static PyObject *flat_attributes(PyObject *object)
{
    PyObject **place = _PyObject_GetDictPtr(object), *dict = place ? *place : NULL, *name, *value;
    Py_ssize_t room = SMALL_SIZE;
    if (!dict || !PyDict_CheckExact(dict) || !fits(dict, 1, &room))
        return NULL;
    for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &name, &value);)
        if (odb_is_volatile(name))
            return NULL;
    return dict;
}

/* Returns 1 if the object was flat and is staged, 0 if it is left to Python, or -1. */
static int stage(Workspace *workspace, persistent *object)
{
    Cache *cache = workspace->cache;
    Layout *layout = (Layout *)PyDict_GetItem(cache->classes->layouts, (PyObject *)Py_TYPE(object));
    PyObject *attributes = layout && layout->is_plain ? flat_attributes((PyObject *)object) : NULL;
    if (!attributes || object->state != CHANGED || Py_REFCNT(attributes) > 2)
        return 0;
    PyObject *protocol = PyLong_FromLong(PROTOCOL), *no_references = PyTuple_New(0);
    PyObject *data = PyObject_Vectorcall(odb_pickle_dumps, (PyObject *[]){attributes, protocol}, 2, NULL);
    PyObject *staged = data ? PyTuple_Pack(4, object, layout, data, no_references) : NULL;
    int failed = !staged ||
                 odb_admit(cache, object, layout, PyBytes_GET_SIZE(data), IF_MUTABLE) < 0 ||
                 PyDict_SetItem(workspace->staged, object->oid, staged);
    if (!failed) {
        object->state = UP_TO_DATE;
        odb_touch(object); /* so that it becomes a suspect if the program holds its __dict__ */
    }
    Py_XDECREF(staged);
    Py_XDECREF(data);
    Py_DECREF(no_references);
    Py_DECREF(protocol);
    return failed ? -1 : 1;
}

int odb_stage_flat(Workspace *workspace)
{
    PyObject *objects = PyDict_Values(workspace->registered);
    int status = objects ? 0 : -1;
    for (Py_ssize_t i = 0; status >= 0 && i < PyList_GET_SIZE(objects); i++) {
        persistent *object = (persistent *)PyList_GET_ITEM(objects, i);
        if ((status = stage(workspace, object)) > 0)
            status = odb_discard(workspace->registered, object->oid);
    }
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
    for (Py_ssize_t at = 0; records && PyDict_Next(workspace->staged, &at, &oid, &staged);) {
        int is_new = PyDict_GetItem(workspace->new_objects, oid) != NULL;
        PyObject *record = new_record(type, oid, staged, is_new);
        if (!record || PyList_Append(records, record))
            Py_CLEAR(records);
        Py_XDECREF(record);
    }
    return records;
}

/* An oid and its letter. Bytes compare as the oids do, since those are big-endian. */
enum { FATE_SIZE = 9 };

static int in_order_of_oids(const void *first, const void *second)
{
    return memcmp(first, second, 8);
}

PyObject *odb_fates(Workspace *workspace, PyObject *internal_classes)
{
    Py_ssize_t count = PyDict_GET_SIZE(workspace->staged), done = 0;
    char *rows = PyMem_Malloc((size_t)count * FATE_SIZE);
    if (!rows)
        return PyErr_NoMemory();
    PyObject *oid, *staged;
    for (Py_ssize_t at = 0; done < count && PyDict_Next(workspace->staged, &at, &oid, &staged);) {
        Layout *layout = (Layout *)PyTuple_GET_ITEM(staged, 1);
        int is_internal = layout->is_node || PySequence_Contains(internal_classes, layout->cls) > 0;
        char *row = memcpy(rows + FATE_SIZE * done++, PyBytes_AS_STRING(oid), 8);
        row[8] = is_internal ? 'i' : PyDict_GetItem(workspace->new_objects, oid) ? 'a' : 'c';
    }
    qsort(rows, (size_t)done, FATE_SIZE, in_order_of_oids);
    PyObject *fates = PyErr_Occurred() ? NULL : PyBytes_FromStringAndSize(NULL, done);
    for (Py_ssize_t i = 0; fates && i < done; i++)
        PyBytes_AS_STRING(fates)[i] = rows[FATE_SIZE * i + 8];
    PyMem_Free(rows);
    return fates;
}

PyMethodDef odb_staging_functions[] = {EXPORT(is_small_and_builtin), {0}};
