/* References between records. A pickle holds only the class name of each persistent object that
 * it refers to; the oids stand beside it, in the same order. */
#include "objects.h"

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

static PyObject *bind(PyMethodDef *definition, void *first, void *second, void *third)
{
    PyObject *context = PyTuple_Pack(3, first, second, third);
    PyObject *function = context ? PyCFunction_New(definition, context) : NULL;
    Py_XDECREF(context);
    return function;
}

FUNCTION(reference_collector)
{
    static PyMethodDef definition = {"persistent_id", persistent_id, METH_O, NULL};
    EXPECT("LDO");
    return bind(&definition, args[0], args[1], args[2]);
}

/* The cache's object of this oid, which is made a ghost of that class if there is none. */
PyObject *odb_new_ghost(Cache *cache, PyObject *oid, Layout *layout)
{
    PyTypeObject *type = (PyTypeObject *)layout->cls;
    PyObject *object = PyObject_CallOneArg(cache->get, oid);
    if (object != Py_None)
        return object;
    Py_SETREF(object, type->tp_alloc(type, 0));
    if (object && odb_add_ghost(cache, oid, object, layout))
        Py_CLEAR(object);
    return object;
}

static PyObject *persistent_load(PyObject *context, PyObject *name)
{
    Cache *cache = (Cache *)PyTuple_GET_ITEM(context, 0);
    PyObject *oids = PyTuple_GET_ITEM(context, 1), *found = PyTuple_GET_ITEM(context, 2);
    Py_ssize_t at = 8 * PyList_GET_SIZE(found);
    if (name == Py_None)
        return odb_none_unless(PyList_SetSlice(found, 0, PyList_GET_SIZE(found), NULL));
    if (at + 8 > PyBytes_GET_SIZE(oids))
        return PyErr_Format(PyExc_ValueError, "the state has more references than its record");
    PyObject *oid = PyBytes_FromStringAndSize(PyBytes_AS_STRING(oids) + at, 8);
    if (!oid)
        return NULL;
    PyObject *layout = Py_XNewRef(PyDict_GetItem(cache->classes->named, name));
    if (!layout)
        layout = CALL_METHOD(cache->classes, "layout_of_reference", name, oid, cache);
    PyObject *object = layout ? odb_new_ghost(cache, oid, (Layout *)layout) : NULL;
    if (object && PyList_Append(found, object))
        Py_CLEAR(object);
    Py_DECREF(oid);
    Py_XDECREF(layout);
    return object;
}

/* A persistent_load for an unpickler, which also lists what it finds. None starts it over. */
PyObject *odb_resolver(Cache *cache, PyObject *oids, PyObject *found)
{
    static PyMethodDef definition = {"persistent_load", persistent_load, METH_O, NULL};
    return bind(&definition, cache, oids, found);
}

FUNCTION(reference_resolver)
{
    EXPECT("cBL");
    return odb_resolver((Cache *)args[0], args[1], args[2]);
}

FUNCTION(foreign_objects)
{
    EXPECT("TO");
    PyObject *found = PyList_New(0);
    for (Py_ssize_t i = 0; found && i < PyTuple_GET_SIZE(args[0]); i++) {
        PyObject *object = PyTuple_GET_ITEM(args[0], i);
        if (IS_PERSISTENT(object) && ((persistent *)object)->jar != args[1] &&
            PyList_Append(found, object))
            Py_CLEAR(found);
    }
    return found;
}

FUNCTION(identical)
{
    EXPECT("TT");
    Py_ssize_t size = PyTuple_GET_SIZE(args[0]), same = 0;
    if (size != PyTuple_GET_SIZE(args[1]))
        Py_RETURN_FALSE;
    while (same < size && PyTuple_GET_ITEM(args[0], same) == PyTuple_GET_ITEM(args[1], same))
        same++;
    return PyBool_FromLong(same == size);
}

PyMethodDef odb_reference_functions[] = {EXPORT(reference_collector), EXPORT(reference_resolver),
                                         EXPORT(foreign_objects), EXPORT(identical), {0}};
