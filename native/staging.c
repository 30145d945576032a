/* Short cuts for the steps that a commit takes for every object: telling that a state is too
 * simple to need any care, and making its record. */
#include "builtins.h"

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

BUILTIN(is_small_and_builtin)
{
    Py_ssize_t room = SMALL_SIZE;
    return odb_expect(args, count, "O") ? PyBool_FromLong(fits(args[0], SMALL_DEPTH, &room)) : NULL;
}

static int is_ordinary_name(PyObject *name)
{
    return PyUnicode_CheckExact(name) &&
           !(PyUnicode_GET_LENGTH(name) >= 3 && PyUnicode_READ_CHAR(name, 0) == '_' &&
             PyUnicode_READ_CHAR(name, 2) == '_'); /* such as _v_ and _p_ */
}

BUILTIN(flat_attributes)
{
    if (!odb_expect(args, count, "P"))
        return NULL;
    PyObject **place = _PyObject_GetDictPtr(args[0]), *dict = place ? *place : NULL, *name, *value;
    Py_ssize_t room = SMALL_SIZE;
    if (!dict || Py_REFCNT(dict) > 1 || !PyDict_CheckExact(dict) || !fits(dict, 1, &room))
        Py_RETURN_NONE;
    for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &name, &value);)
        if (!is_ordinary_name(name))
            Py_RETURN_NONE;
    return Py_NewRef(dict);
}

static int copy_oid(PyObject *joined, Py_ssize_t place, PyObject *oid)
{
    if (!oid || !PyBytes_Check(oid) || PyBytes_GET_SIZE(oid) != 8) {
        PyErr_SetString(PyExc_ValueError, "an object that the commit needs has no oid");
        return 0;
    }
    memcpy(PyBytes_AS_STRING(joined) + 8 * place, PyBytes_AS_STRING(oid), 8);
    return 1;
}

static PyObject *packed_oids(PyObject *objects)
{
    PyObject *packed = PyBytes_FromStringAndSize(NULL, 8 * PyTuple_GET_SIZE(objects));
    for (Py_ssize_t i = 0; packed && i < PyTuple_GET_SIZE(objects); i++) {
        PyObject *object = PyTuple_GET_ITEM(objects, i);
        if (!copy_oid(packed, i, IS_PERSISTENT(object) ? ((persistent *)object)->oid : NULL))
            Py_CLEAR(packed);
    }
    return packed;
}

BUILTIN(make_record)
{
    if (!odb_expect(args, count, "CBTBBO"))
        return NULL;
    PyTypeObject *type = (PyTypeObject *)args[0];
    if (!PyType_IsSubtype(type, &PyTuple_Type) || !PyLong_Check(args[5]))
        return PyErr_Format(PyExc_TypeError, "a record is a tuple, and ends with a number");
    PyObject *oids = packed_oids(args[2]), *record = oids ? type->tp_alloc(type, 5) : NULL;
    for (int i = 0; record && i < 5; i++)
        PyTuple_SET_ITEM(record, i, Py_NewRef(i == 1 ? oids : args[i + 1]));
    if (record) /* it is in no cycle, and a bulk commit would have the collector visit them all */
        PyObject_GC_UnTrack(record);
    Py_XDECREF(oids);
    return record;
}

static int compare_oids(const void *a, const void *b)
{
    return memcmp(a, b, 8);
}

BUILTIN(sorted_oids)
{
    if (!odb_expect(args, count, "L"))
        return NULL;
    Py_ssize_t size = PyList_GET_SIZE(args[0]);
    PyObject *joined = PyBytes_FromStringAndSize(NULL, 8 * size);
    for (Py_ssize_t i = 0; joined && i < size; i++)
        if (!copy_oid(joined, i, PyList_GET_ITEM(args[0], i)))
            Py_CLEAR(joined);
    if (joined)
        qsort(PyBytes_AS_STRING(joined), (size_t)size, 8, compare_oids);
    return joined;
}

PyMethodDef odb_staging_functions[] = {FASTCALL(is_small_and_builtin), FASTCALL(flat_attributes),
                                       FASTCALL(make_record), FASTCALL(sorted_oids), {0}};
