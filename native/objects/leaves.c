/* How many bytes the items of a leaf take, for collections/splitting.py. */
#include "objects.h"

enum { VALUE_BYTES = 5, MAX_LEVELS = 3 };

/* About what it takes in a record. An image is a tuple, as are some keys. */
static Py_ssize_t bytes_of(PyObject *value, int levels)
{
    Py_ssize_t bytes = VALUE_BYTES;
    if (PyUnicode_CheckExact(value))
        return bytes + PyUnicode_GET_LENGTH(value) * PyUnicode_KIND(value);
    if (PyBytes_CheckExact(value))
        return bytes + PyBytes_GET_SIZE(value);
    for (Py_ssize_t i = 0; levels && PyTuple_Check(value) && i < PyTuple_GET_SIZE(value); i++)
        bytes += bytes_of(PyTuple_GET_ITEM(value, i), levels - 1);
    return bytes;
}

static Py_ssize_t bytes_of_item(PyObject *const *key_and_entry)
{
    return bytes_of(key_and_entry[0], MAX_LEVELS) + bytes_of(key_and_entry[1], MAX_LEVELS);
}

FUNCTION(keys_of_large_items)
{
    EXPECT("DI");
    Py_ssize_t limit = PyNumber_AsSsize_t(args[1], NULL);
    PyObject *keys = PyList_New(0), *item[2];
    for (Py_ssize_t at = 0; keys && PyDict_Next(args[0], &at, &item[0], &item[1]);)
        if (bytes_of_item(item) > limit && PyList_Append(keys, item[0]))
            Py_CLEAR(keys);
    return keys;
}

FUNCTION(leaf_cuts)
{
    EXPECT("TIIO");
    PyObject **items = &PyTuple_GET_ITEM(args[0], 0), *cuts = PyList_New(0);
    Py_ssize_t size = PyTuple_GET_SIZE(args[0]) / 2 * 2, most = PyNumber_AsSsize_t(args[1], NULL);
    Py_ssize_t limit = Py_MAX(PyNumber_AsSsize_t(args[2], NULL), 1), goal = limit, bytes = 0;
    if (args[3] == Py_True) {
        for (Py_ssize_t at = 0; at < size; at += 2)
            bytes += bytes_of_item(items + at);
        goal = bytes > limit ? bytes / (1 + (bytes - 1) / limit) : limit;
        bytes = 0;
    }
    for (Py_ssize_t at = 0, start = 0; cuts && at < size; at += 2) {
        Py_ssize_t more = bytes_of_item(items + at);
        if (at > start && ((at - start) / 2 >= most || bytes >= goal || bytes + more > limit)) {
            PyObject *cut = PyLong_FromSsize_t(start = at);
            if (!cut || PyList_Append(cuts, cut))
                Py_CLEAR(cuts);
            Py_XDECREF(cut);
            bytes = 0;
        }
        bytes += more;
    }
    return cuts;
}

PyMethodDef odb_leaf_functions[] = {EXPORT(keys_of_large_items), EXPORT(leaf_cuts), {0}};
