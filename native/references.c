/* References between records. A pickle holds only the class name of each persistent object that
 * it refers to; the oids stand beside it, in the same order. */
#include "builtins.h"

/* Pickle calls this for every value, which would be slow in Python. */
static PyObject *persistent_id(PyObject *context, PyObject *value)
{
    if (odb_is_atom(value) || !IS_PERSISTENT(value))
        Py_RETURN_NONE;
    if (PyList_Append(PyTuple_GET_ITEM(context, 0), value))
        return NULL;
    PyObject *name = PyDict_GetItem(PyTuple_GET_ITEM(context, 1), (PyObject *)Py_TYPE(value));
    return name ? Py_NewRef(name) : PyObject_CallOneArg(PyTuple_GET_ITEM(context, 2), value);
}

BUILTIN(reference_collector)
{
    static PyMethodDef definition = {"persistent_id", persistent_id, METH_O, NULL};
    PyObject *context =
        odb_expect(args, count, "LDO") ? PyTuple_Pack(3, args[0], args[1], args[2]) : NULL;
    PyObject *function = context ? PyCFunction_New(&definition, context) : NULL;
    Py_XDECREF(context);
    return function;
}

BUILTIN(blank)
{
    if (!odb_expect(args, count, "C"))
        return NULL;
    PyTypeObject *type = (PyTypeObject *)args[0];
    if (!PyType_IsSubtype(type, odb_persistent_type))
        return PyErr_Format(PyExc_TypeError, "%R is not persistent", type);
    return type->tp_alloc(type, 0);
}

enum { OIDS, FOUND, GET, NEW_GHOST, CLASSES, FIND_CLASS };

static PyObject *new_ghost(PyObject *const *context, PyObject *oid, PyObject *name)
{
    PyObject *type = PyDict_GetItem(context[CLASSES], name);
    type = type ? Py_NewRef(type) : PyObject_CallOneArg(context[FIND_CLASS], name);
    PyObject *ghost = type ? blank(NULL, &type, 1) : NULL;
    PyObject *none = ghost ? PyObject_CallFunctionObjArgs(context[NEW_GHOST], oid, ghost, NULL) : NULL;
    if (!none)
        Py_CLEAR(ghost);
    Py_XDECREF(none);
    Py_XDECREF(type);
    return ghost;
}

static PyObject *persistent_load(PyObject *arguments, PyObject *name)
{
    PyObject *const *context = &PyTuple_GET_ITEM(arguments, 0);
    Py_ssize_t at = 8 * PyList_GET_SIZE(context[FOUND]);
    if (at + 8 > PyBytes_GET_SIZE(context[OIDS]))
        return PyErr_Format(PyExc_ValueError, "the state has more references than its record");
    PyObject *oid = PyBytes_FromStringAndSize(PyBytes_AS_STRING(context[OIDS]) + at, 8);
    PyObject *object = oid ? PyObject_CallOneArg(context[GET], oid) : NULL;
    if (object == Py_None)
        Py_SETREF(object, new_ghost(context, oid, name));
    if (object && PyList_Append(context[FOUND], object))
        Py_CLEAR(object);
    Py_XDECREF(oid);
    return object;
}

BUILTIN(reference_resolver)
{
    static PyMethodDef definition = {"persistent_load", persistent_load, METH_O, NULL};
    PyObject *context = odb_expect(args, count, "BLOODO")
                            ? PyTuple_Pack(6, args[0], args[1], args[2], args[3], args[4], args[5])
                            : NULL;
    PyObject *function = context ? PyCFunction_New(&definition, context) : NULL;
    Py_XDECREF(context);
    return function;
}

BUILTIN(strangers)
{
    PyObject *found = odb_expect(args, count, "TO") ? PyList_New(0) : NULL;
    for (Py_ssize_t i = 0; found && i < PyTuple_GET_SIZE(args[0]); i++) {
        PyObject *object = PyTuple_GET_ITEM(args[0], i);
        if (IS_PERSISTENT(object) && ((persistent *)object)->jar != args[1] &&
            PyList_Append(found, object))
            Py_CLEAR(found);
    }
    return found;
}

BUILTIN(identical)
{
    if (!odb_expect(args, count, "TT"))
        return NULL;
    Py_ssize_t size = PyTuple_GET_SIZE(args[0]), same = 0;
    if (size != PyTuple_GET_SIZE(args[1]))
        Py_RETURN_FALSE;
    while (same < size && PyTuple_GET_ITEM(args[0], same) == PyTuple_GET_ITEM(args[1], same))
        same++;
    return PyBool_FromLong(same == size);
}

/* Past any __setattr__ of the object's class, which may be frozen. */
BUILTIN(set_owner)
{
    if (!odb_expect(args, count, "POO"))
        return NULL;
    persistent *object = (persistent *)args[0];
    if (object->cache)
        return PyErr_Format(PyExc_ValueError, "the object is in a cache");
    Py_XSETREF(object->jar, args[1] == Py_None ? NULL : Py_NewRef(args[1]));
    Py_XSETREF(object->oid, args[2] == Py_None ? NULL : Py_NewRef(args[2]));
    object->state = UP_TO_DATE;
    object->size = 0;
    Py_RETURN_NONE;
}

PyMethodDef odb_reference_functions[] = {
    FASTCALL(reference_collector), FASTCALL(strangers), FASTCALL(identical), FASTCALL(blank),
    FASTCALL(reference_resolver),  FASTCALL(set_owner), {0},
};
