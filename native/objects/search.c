/* Finding the objects of one cache that a value leads to, nearest first. */
#include "objects.h"

enum { OUT_OF_BUDGET = 1 };

typedef struct {
    PyObject *cache, *found, *pending;
    address_map seen;
    Py_ssize_t budget;
    int is_blind; /* it has met something that may lead to them unseen */
} search;

/* Classes and modules lead to the whole program, and objdb's own objects to whole caches. */
static int is_dead_end(PyObject *value)
{
    return PyType_Check(value) || PyModule_Check(value) ||
           PyObject_TypeCheck(value, &odb_cache_type) ||
           PyObject_TypeCheck(value, &odb_finalized_type) ||
           PyObject_TypeCheck(value, &odb_workspace_type);
}

/* Classes that show the collector nothing, and hold nothing that could be a stored object. */
static const char *const leaves[] = {
    "str", "int", "float", "bytes", "datetime.date", "datetime.time", "datetime.timedelta",
    "datetime.tzinfo", "decimal.Decimal", "complex", "bytearray", "range", "range_iterator", "code",
    "numpy.number", "numpy.dtype", NULL};
static const char *const arrays[] = {"numpy.ndarray", "numpy.generic", NULL};

static int derives_from(PyTypeObject *type, const char *const *names)
{
    for (; type; type = type->tp_base)
        for (const char *const *name = names; *name; name++)
            if (!strcmp(type->tp_name, *name))
                return 1;
    return 0;
}

/* Whether all that the class's C code holds is either traversed or harmless. */
static int is_transparent(PyTypeObject *type, search *state)
{
    PyTypeObject *base = odb_builtin_base(type);
    if (PyType_IS_GC(base) || base->tp_basicsize == sizeof(PyObject) ||
        odb_map_find(&state->seen, base))
        return 1;
    if (!derives_from(base, leaves))
        return 0;
    if (odb_map_put(&state->seen, base, 0))
        PyErr_Clear(); /* that only saves time */
    return 1;
}

/* Returns 1, 0 or -1. Python code may run. */
static int is_array_without_objects(PyObject *value)
{
    if (!derives_from(Py_TYPE(value), arrays))
        return 0;
    PyObject *dtype = PyObject_GetAttr(value, NAME("dtype"));
    PyObject *has_objects = dtype ? PyObject_GetAttr(dtype, NAME("hasobject")) : NULL;
    Py_XDECREF(dtype);
    Py_XDECREF(has_objects);
    if (!has_objects && !PyErr_ExceptionMatches(PyExc_Exception))
        return -1;
    PyErr_Clear();
    return has_objects == Py_False;
}

static int meet(PyObject *value, void *argument)
{
    search *state = argument;
    if (state->budget-- <= 0)
        return OUT_OF_BUDGET;
    if (!value || odb_is_atom(value) || PyType_Check(value))
        return 0;
    if (!PyObject_IS_GC(value) && is_transparent(Py_TYPE(value), state))
        return 0;
    state->is_blind |= value == state->cache; /* whatever has it can fetch any object */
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

static int expand(PyObject *value, search *state)
{
    if (PyFunction_Check(value))
        return expand_function(value, state);
    if (!is_transparent(Py_TYPE(value), state)) {
        int is_harmless = is_array_without_objects(value);
        if (is_harmless < 0)
            return -1;
        state->is_blind |= !is_harmless;
    }
    PyObject *referent = PyWeakref_Check(value) ? ((PyWeakReference *)value)->wr_object : NULL;
    int stop = referent && Py_REFCNT(referent) > 0 ? meet(referent, state) : 0;
    return stop || !PyObject_IS_GC(value) ? stop : Py_TYPE(value)->tp_traverse(value, meet, state);
}

FUNCTION(find_stored)
{
    EXPECT("OcI");
    search state = {.cache = args[1], .found = PyList_New(0), .pending = PyList_New(0),
                    .budget = PyNumber_AsSsize_t(args[2], NULL)};
    int stop = state.found && state.pending ? meet(args[0], &state) : -1;
    for (Py_ssize_t i = 0; !stop && i < PyList_GET_SIZE(state.pending); i++)
        stop = expand(PyList_GET_ITEM(state.pending, i), &state);
    PyObject *is_complete = stop || state.is_blind ? Py_False : Py_True;
    PyObject *result = stop < 0 ? NULL : PyTuple_Pack(2, state.found, is_complete);
    Py_XDECREF(state.found);
    Py_XDECREF(state.pending);
    PyMem_Free(state.seen.entries);
    return result;
}

PyMethodDef odb_search_functions[] = {EXPORT(find_stored), {0}};
