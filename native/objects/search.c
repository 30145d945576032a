/* Finding the objects of one cache that a value leads to, nearest first. No Python code runs. */
#include "objects.h"

enum { OUT_OF_BUDGET = 1 };

typedef struct {
    PyObject *cache, *found, *pending;
    address_map seen;
    Py_ssize_t budget;
} search;

/* Classes and modules lead to the whole program, and objdb's own objects to whole caches. */
static int is_dead_end(PyObject *value)
{
    return PyType_Check(value) || PyModule_Check(value) ||
           PyObject_TypeCheck(value, &odb_cache_type) ||
           PyObject_TypeCheck(value, &odb_finalized_type) ||
           PyObject_TypeCheck(value, &odb_workspace_type);
}

static int meet(PyObject *value, void *argument)
{
    search *state = argument;
    if (state->budget-- <= 0)
        return OUT_OF_BUDGET;
    if (!value || !PyObject_IS_GC(value) || PyType_Check(value))
        return 0;
    PyObject *jar = IS_PERSISTENT(value) ? ((persistent *)value)->jar : NULL;
    if (jar)
        return jar == state->cache ? PyList_Append(state->found, value) : 0;
    if (is_dead_end(value) || odb_map_find(&state->seen, value))
        return 0;
    if (Py_REFCNT(value) > 1 && odb_map_put(&state->seen, value, 0))
        return -1;
    return PyList_Append(state->pending, value);
}

/* Of its globals, only those that it names. */
static int expand_function(PyObject *function, search *state)
{
    PyObject *names = ((PyCodeObject *)PyFunction_GET_CODE(function))->co_names;
    int stop = meet(PyFunction_GET_CLOSURE(function), state);
    stop = stop ? stop : meet(PyFunction_GET_DEFAULTS(function), state);
    stop = stop ? stop : meet(PyFunction_GET_KW_DEFAULTS(function), state);
    for (Py_ssize_t i = 0; !stop && i < PyTuple_GET_SIZE(names); i++) {
        PyObject *global = PyDict_GetItem(PyFunction_GET_GLOBALS(function), PyTuple_GET_ITEM(names, i));
        stop = global && !PyFunction_Check(global) ? meet(global, state) : 0;
    }
    return stop;
}

FUNCTION(find_stored)
{
    EXPECT("OcI");
    search state = {args[1], PyList_New(0), PyList_New(0), {0}, PyNumber_AsSsize_t(args[2], NULL)};
    int stop = state.found && state.pending ? meet(args[0], &state) : -1;
    for (Py_ssize_t i = 0; !stop && i < PyList_GET_SIZE(state.pending); i++) {
        PyObject *value = PyList_GET_ITEM(state.pending, i);
        stop = PyFunction_Check(value) ? expand_function(value, &state)
                                       : Py_TYPE(value)->tp_traverse(value, meet, &state);
    }
    PyObject *result = stop < 0 ? NULL : PyTuple_Pack(2, state.found, stop ? Py_False : Py_True);
    Py_XDECREF(state.found);
    Py_XDECREF(state.pending);
    PyMem_Free(state.seen.entries);
    return result;
}

PyMethodDef odb_search_functions[] = {EXPORT(find_stored), {0}};
