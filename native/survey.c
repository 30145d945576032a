/* A walk over the plain values inside an object, to learn whether any can change in place and
 * whether the program holds one: that is, whether its references outnumber those that we met. */
#include "builtins.h"

enum { FROZEN, PRIVATE, HELD, TOO_DEEP };
enum { MAX_DEPTH = 200 };

/* Exact types, and base classes, whose instances we take as they are. */
static PyObject *constant_types, *constant_bases;

typedef struct {
    PyObject *root, *root_dict;
    PyObject *met; /* the ids of those that have several references */
    Py_ssize_t values, budget;
    Py_ssize_t outstanding; /* their references that we have not met */
    int depth, verdict;
    PyObject *path[MAX_DEPTH]; /* the values that we are inside of */
} walk;

static int is_constant(PyObject *value)
{
    PyTypeObject *type = Py_TYPE(value);
    if (odb_is_atom(value))
        return 1;
    if (type == &PyList_Type || type == &PyDict_Type || type == &PyTuple_Type)
        return 0;
    if (PySet_Contains(constant_types, (PyObject *)type) > 0)
        return 1;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(constant_bases); i++)
        if (PyType_IsSubtype(type, (PyTypeObject *)PyTuple_GET_ITEM(constant_bases, i)))
            return 1;
    return 0;
}

static int is_array(PyObject *value)
{
    if (PyObject_CheckBuffer(value))
        for (PyTypeObject *type = Py_TYPE(value); type; type = type->tp_base)
            if (!strcmp(type->tp_name, "numpy.ndarray"))
                return 1;
    return 0;
}

/* Since 3.13 an instance shows the collector its attributes, but not the __dict__ over them. */
static int lends_its_dict(PyObject *value __attribute__((unused)))
{
#ifdef Py_TPFLAGS_INLINE_VALUES
    if (PyType_HasFeature(Py_TYPE(value), Py_TPFLAGS_INLINE_VALUES)) {
        PyObject *dict = PyObject_GenericGetDict(value, NULL);
        int lends = !dict || Py_REFCNT(dict) > 2;
        Py_XDECREF(dict);
        PyErr_Clear();
        return lends;
    }
#endif
    return 0;
}

/* The program can reach such a value, though its reference count does not show that. */
static int is_weakly_held(PyObject *value)
{
    Py_ssize_t offset = Py_TYPE(value)->tp_weaklistoffset;
    return offset && *(PyObject **)((char *)value + offset);
}

/* Count one reference to a value. Returns 1 if it was met before, and -1 on error. */
static int meet(walk *state, PyObject *value)
{
    if (!state->met && !(state->met = PyDict_New()))
        return -1;
    PyObject *key = PyLong_FromVoidPtr(value);
    if (!key)
        return -1;
    int known = PyDict_Contains(state->met, key);
    if (known > 0) {
        state->outstanding--;
    } else if (!known) {
        state->outstanding += Py_REFCNT(value) - 1;
        known = PyDict_SetItem(state->met, key, Py_None);
    }
    Py_DECREF(key);
    return known;
}

static int is_on_path(const walk *state, PyObject *value)
{
    for (int i = 0; i < state->depth; i++)
        if (state->path[i] == value)
            return 1;
    return 0;
}

static int visit(PyObject *value, void *argument);

/* numpy shows the collector nothing. A view refers to the owner of the memory, which need not be
 * the array that it was taken from. */
static int visit_array(PyObject *array, walk *state)
{
    PyObject *dtype = PyObject_GetAttrString(array, "dtype");
    PyObject *has_objects = dtype ? PyObject_GetAttrString(dtype, "hasobject") : NULL;
    PyObject *owner = has_objects ? PyObject_GetAttrString(array, "base") : NULL;
    int can_look = owner && has_objects == Py_False && Py_REFCNT(owner) > 1;
    Py_XDECREF(dtype);
    Py_XDECREF(has_objects);
    Py_XDECREF(owner); /* the array keeps it alive, and our reference must not be counted */
    if (can_look)
        return visit(owner, state);
    PyErr_Clear();
    state->verdict = HELD;
    return 0;
}

static int visit(PyObject *value, void *argument)
{
    walk *state = argument;
    if (++state->values > state->budget) {
        state->verdict = HELD; /* we have strayed from the object's own values */
        return 1;
    }
    if (!odb_is_atom(value) && IS_PERSISTENT(value)) {
        if (!((persistent *)value)->jar) /* not stored, so nobody tracks it */
            state->verdict = Py_MAX(state->verdict, HELD);
        return 0;
    }
    if (is_constant(value))
        return 0;
    int shared = Py_REFCNT(value) > 1;
    int is_shell = PyTuple_CheckExact(value) || PyFrozenSet_CheckExact(value);
    int known = !shared ? 0 : is_shell ? is_on_path(state, value) : meet(state, value);
    if (known) {
        state->verdict = Py_MAX(state->verdict, PRIVATE); /* for the tuple that it may be in */
        return known < 0 ? -1 : 0;
    }
    if (state->depth == MAX_DEPTH) {
        state->verdict = TOO_DEEP;
        return 1;
    }

    int before = state->verdict, stop = 0;
    state->verdict = is_shell ? FROZEN : PRIVATE;
    if (is_weakly_held(value) || lends_its_dict(value))
        state->verdict = HELD;
    state->path[state->depth++] = value;
    if (PyObject_IS_GC(value))
        stop = Py_TYPE(value)->tp_traverse(value, visit, state);
    if (!stop && is_array(value))
        stop = visit_array(value, state);
    else if (!PyObject_IS_GC(value) && !PyObject_CheckBuffer(value))
        state->verdict = HELD; /* we cannot look into it */
    state->depth--;
    /* Holding a tuple matters only if something inside it can change. */
    if (is_shell && shared && state->verdict == PRIVATE)
        state->verdict = HELD;
    state->verdict = Py_MAX(before, state->verdict);
    return stop;
}

static int is_volatile(PyObject *name)
{
    return PyUnicode_Check(name) && PyUnicode_GET_LENGTH(name) >= 3 &&
           PyUnicode_READ_CHAR(name, 0) == '_' && PyUnicode_READ_CHAR(name, 1) == 'v' &&
           PyUnicode_READ_CHAR(name, 2) == '_';
}

/* What a persistent object points at: its own machinery, its __dict__, slots, keys and values. */
static int visit_member(PyObject *member, void *argument)
{
    walk *state = argument;
    persistent *root = (persistent *)state->root;
    if (member == root->jar || member == (PyObject *)root->cache)
        return 0;
    if (member != state->root_dict)
        return visit(member, state);
    if (Py_REFCNT(member) > 1)
        state->verdict = Py_MAX(state->verdict, HELD);
    PyObject *name, *value;
    int stop = 0;
    for (Py_ssize_t at = 0; !stop && PyDict_Next(member, &at, &name, &value);)
        stop = is_volatile(name) ? 0 : visit(value, state);
    return stop;
}

BUILTIN(survey)
{
    if (!odb_expect(args, count, "OO"))
        return NULL;
    walk state = {.root = args[0], .budget = PyLong_AsSsize_t(args[1])};
    if (PyErr_Occurred())
        return NULL;
    /* A pickle has a byte or more for each value; the rest is room for what it leaves out. */
    state.budget = 4 * state.budget + 1000;
    int stop = 0;
    if (IS_PERSISTENT(state.root)) {
        PyObject **dict = _PyObject_GetDictPtr(state.root);
        state.root_dict = dict ? *dict : NULL;
        stop = Py_TYPE(state.root)->tp_traverse(state.root, visit_member, &state);
    } else if (PyList_CheckExact(state.root)) {
        stop = PyList_Type.tp_traverse(state.root, visit, &state);
    }
    Py_XDECREF(state.met);
    if (stop < 0)
        return NULL;
    if (state.outstanding)
        state.verdict = Py_MAX(state.verdict, HELD);
    return Py_BuildValue("in", state.verdict, state.values);
}

BUILTIN(set_constant_types)
{
    if (!odb_expect(args, count, "ST"))
        return NULL;
    Py_XSETREF(constant_types, Py_NewRef(args[0]));
    Py_XSETREF(constant_bases, Py_NewRef(args[1]));
    Py_RETURN_NONE;
}

PyMethodDef odb_survey_functions[] = {FASTCALL(survey), FASTCALL(set_constant_types), {0}};
