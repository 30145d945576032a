/* How a value stands in a leaf, as collections/entries.py has it. */
#include "objects.h"

enum { MAX_INLINE = 1024 };

int odb_check_write(PyObject *write)
{
    if (PyTuple_Check(write) && PyTuple_GET_SIZE(write) == 3)
        return 0;
    PyErr_SetString(PyExc_TypeError, "a write is a tuple of three");
    return -1;
}

/* Whether it is a persistent object that stands in a leaf for itself, as an Overflow does not. */
int odb_is_value_object(PyObject *entry)
{
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(odb_node_classes); i++)
        if (PyList_GET_ITEM(odb_node_classes, i) == (PyObject *)Py_TYPE(entry))
            return 0;
    return !odb_is_atom(entry) && IS_PERSISTENT(entry);
}

int odb_stands_itself(PyObject *value)
{
    if (PyUnicode_CheckExact(value))
        return PyUnicode_GET_LENGTH(value) <= MAX_INLINE;
    if (PyBytes_CheckExact(value))
        return PyBytes_GET_SIZE(value) <= MAX_INLINE;
    return odb_is_atom(value) || odb_is_value_object(value);
}
