/* Taking a shadow: a walk over the plain values inside an object that notes the members of each,
 * and how many references it has from within. No Python code runs during a walk. */
#include "objects.h"

enum { MAX_DEPTH = 200, STOP = 1, UNKNOWN_CLASS = 2 };
/* About what each thing takes in memory. A reference costs a ghost, its oid and a table entry. */
enum { OBJECT_BYTES = 96, REFERENCE_BYTES = 190, VALUE_BYTES = 56, DICT_BYTES = 184 };
/* The references that one edge accounts for: the value's holder has one, the shadow another. */
enum { EDGE = 1, SHADOWED_EDGE = 2 };

#define IMMUTABLE UINTPTR_MAX

/* What objects/values.py has said of each class: CONSTANT, or flags for the shadow. */
static PyObject *class_flags, *classify;

typedef struct {
    word *words, few[128];
    size_t size, capacity;
    address_map seen; /* where the first node is of each value that has several references */
    PyObject *root, *root_dict, *unknown, *copies;
    Py_ssize_t budget, bytes, mutables;
    int depth, flags, has_own_getstate;
} walk;

static int push(walk *state, word next)
{
    if (state->size == state->capacity) {
        word *words = PyMem_Malloc(2 * state->capacity * sizeof(word));
        if (!words) {
            PyErr_NoMemory();
            return -1;
        }
        memcpy(words, state->words, state->size * sizeof(word));
        if (state->words != state->few)
            PyMem_Free(state->words);
        state->words = words;
        state->capacity *= 2;
    }
    state->words[state->size++] = next;
    return 0;
}

static int push_member(PyObject *member, void *state)
{
    return push(state, (word){.object = member});
}

static int push_slot(PyObject **slot, const char *name UNUSED, void *state)
{
    return push_member(*slot, state);
}

static Py_ssize_t size_of_dict(PyObject *dict)
{
    return Py_MAX(DICT_BYTES, 64 + 36 * PyDict_GET_SIZE(dict));
}

static int push_items(walk *state, PyObject *dict, int kind)
{
    PyObject *key, *item;
    int failed = push(state, (word){.version = odb_dict_version(dict, kind == DICT)});
    for (Py_ssize_t at = 0; !failed && PyDict_Next(dict, &at, &key, &item);)
        if (kind == DICT || !odb_is_volatile(key))
            failed = push_member(key, state) || push_member(item, state);
    state->bytes += size_of_dict(dict);
    return -failed;
}

static int has_dict(PyTypeObject *type)
{
    return type->tp_dictoffset != 0;
}

static int push_instance(walk *state, PyObject *value)
{
    PyObject *dict = NULL;
    if (has_dict(Py_TYPE(value)) && !(dict = PyObject_GenericGetDict(value, NULL)))
        return -1;
    Py_XDECREF(dict); /* the instance has it */
    return -(push_member((PyObject *)Py_TYPE(value), state) || push_member(dict, state) ||
             odb_each_slot(value, push_slot, state));
}

static int push_bytes(walk *state, PyObject *value)
{
    PyObject *copy = PyBytes_FromObject(value);
    int failed = !copy || (!state->copies && !(state->copies = PyList_New(0))) ||
                 PyList_Append(state->copies, copy) || push_member(copy, state);
    state->bytes += copy ? 2 * PyBytes_GET_SIZE(copy) : 0;
    Py_XDECREF(copy);
    return -failed;
}

static int push_members(walk *state, PyObject *value, int kind)
{
    switch (kind) {
    case LIST:
        for (Py_ssize_t i = 0; i < PyList_GET_SIZE(value); i++)
            if (push_member(PyList_GET_ITEM(value, i), state))
                return -1;
        return 0;
    case DICT:
    case ATTRIBUTES: return push_items(state, value, kind);
    case INSTANCE: return push_instance(state, value);
    case MEMBERS: return odb_builtin_base(Py_TYPE(value))->tp_traverse(value, push_member, state);
    case BYTES: return push_bytes(state, value);
    default: return 0;
    }
}

static int visit(walk *state, PyObject *value, unsigned references);

/* Add a node for the value, whose first node is at `first`, and then nodes for its members. */
static int add_node(walk *state, PyObject *value, int kind, size_t first, unsigned per_member)
{
    size_t node = state->size;
    if (push_member(value, state) || push(state, (word){.header = {.kind = kind}}) ||
        push_members(state, value, kind))
        return -1;
    size_t start = (size_t)(FIRST_MEMBER(state->words + node) - state->words), end = state->size;
    state->words[node + 1].header.members = (uint32_t)(end - start);
    state->words[first + 1].header.references++;
    state->bytes += kind == LIST ? 8 * (end - start) : kind == MEMBERS ? 32 * (end - start) : 0;
    int stop = 0;
    for (size_t at = start; !stop && at < end && kind != BYTES; at++)
        if (state->words[at].object)
            stop = visit(state, state->words[at].object, per_member);
    return stop;
}

static int visit_edge(PyObject *value, void *state)
{
    return visit(state, value, EDGE);
}

static int is_array(PyObject *value)
{
    for (PyTypeObject *type = Py_TYPE(value); type; type = type->tp_base)
        if (!strcmp(type->tp_name, "numpy.ndarray"))
            return 1;
    return 0;
}

/* numpy shows the collector nothing. A view refers to the owner of the memory, which need not be
 * the array that it was taken from. */
static int visit_array(walk *state, PyObject *array)
{
    PyObject *dtype = PyObject_GetAttr(array, NAME("dtype"));
    PyObject *has_objects = dtype ? PyObject_GetAttr(dtype, NAME("hasobject")) : NULL;
    PyObject *owner = has_objects ? PyObject_GetAttr(array, NAME("base")) : NULL;
    int can_look = owner && has_objects == Py_False && Py_REFCNT(owner) > 1;
    Py_XDECREF(dtype);
    Py_XDECREF(has_objects);
    Py_XDECREF(owner); /* the array keeps it alive, and our reference must not be counted */
    if (can_look)
        return visit(state, owner, EDGE);
    PyErr_Clear();
    state->flags |= PINNED;
    return 0;
}

static int add_opaque(walk *state, PyObject *value, size_t first)
{
    int stop = add_node(state, value, NO_MEMBERS, first, 0);
    if (!stop && PyObject_IS_GC(value))
        stop = Py_TYPE(value)->tp_traverse(value, visit_edge, state);
    if (!stop && is_array(value))
        return visit_array(state, value);
    if (!PyObject_IS_GC(value) && !PyObject_CheckBuffer(value))
        state->flags |= PINNED;
    return stop;
}

/* A tuple or frozenset needs a node only if something inside it can change. */
static int add_immutable(walk *state, PyObject *value, size_t first)
{
    Py_ssize_t mutables = state->mutables;
    int stop = add_node(state, value, NO_MEMBERS, first, 0);
    if (!stop)
        stop = odb_builtin_base(Py_TYPE(value))->tp_traverse(value, visit_edge, state);
    if (stop || state->mutables != mutables)
        return stop;
    uintptr_t *seen = odb_map_find(&state->seen, value);
    if (seen)
        *seen = IMMUTABLE;
    state->size = first;
    return 0;
}

static int stop_at_once(PyObject **slot UNUSED, const char *name UNUSED, void *argument UNUSED)
{
    return 1;
}

static int add_nodes(walk *state, PyObject *value, int flags, size_t first)
{
    PyTypeObject *type = Py_TYPE(value), *base = odb_builtin_base(type);
    int has_attributes = has_dict(type) || odb_each_slot(value, stop_at_once, NULL), stop = 0;
    if ((base == &PyTuple_Type || base == &PyFrozenSet_Type) && !has_attributes)
        return add_immutable(state, value, first);
    state->mutables++;
    if (flags & OPAQUE)
        return add_opaque(state, value, first);
    if (type != base || has_attributes)
        stop = add_node(state, value, INSTANCE, first, SHADOWED_EDGE);
    if (stop)
        return stop;
    if (PyList_Check(value))
        return add_node(state, value, LIST, first, SHADOWED_EDGE);
    if (PyDict_Check(value)) {
        stop = add_node(state, value, DICT, first, SHADOWED_EDGE);
        /* An OrderedDict has an order of its own, and a defaultdict a factory. */
        return stop || base == &PyDict_Type ? stop : add_node(state, value, MEMBERS, first, EDGE);
    }
    if (type == base && PyObject_CheckBuffer(value))
        return add_node(state, value, BYTES, first, 0);
    if (base->tp_traverse && !has_dict(base))
        return add_node(state, value, MEMBERS, first, SHADOWED_EDGE);
    return 0;
}

static Py_ssize_t size_of_atom(PyObject *atom)
{
    if (PyUnicode_CheckExact(atom))
        return PyUnicode_CHECK_INTERNED(atom)
                   ? 0
                   : VALUE_BYTES + PyUnicode_GET_LENGTH(atom) * (Py_ssize_t)PyUnicode_KIND(atom);
    return PyBytes_CheckExact(atom) ? VALUE_BYTES + PyBytes_GET_SIZE(atom) : 32;
}

static int visit(walk *state, PyObject *value, unsigned references)
{
    PyTypeObject *type = Py_TYPE(value);
    int flags = 0;
    if (odb_is_atom(value)) {
        state->bytes += size_of_atom(value);
        return 0;
    }
    if (type != &PyList_Type && type != &PyDict_Type && type != &PyTuple_Type) {
        if (PyType_Check(value))
            return 0;
        if (IS_PERSISTENT(value)) {
            state->bytes += REFERENCE_BYTES;
            if (!((persistent *)value)->jar) { /* not stored, so it reports no change */
                state->flags |= OPAQUE | PINNED;
                state->mutables++;
            }
            return 0;
        }
        PyObject *known = PyDict_GetItem(class_flags, (PyObject *)type);
        if (!known) {
            state->unknown = Py_NewRef(type);
            return UNKNOWN_CLASS;
        }
        flags = (int)PyLong_AsLong(known);
    }
    state->bytes += VALUE_BYTES;
    if (flags & CONSTANT)
        return 0;
    size_t first = state->size;
    if (Py_REFCNT(value) > 1) {
        uintptr_t *seen = odb_map_find(&state->seen, value);
        if (seen && *seen != IMMUTABLE) {
            state->words[*seen + 1].header.references += references;
            state->mutables++;
        }
        if (seen)
            return 0;
        if (odb_map_put(&state->seen, value, first))
            return -1;
    }
    /* With the budget spent, we have strayed from what the object stores. */
    if (state->depth == MAX_DEPTH || state->budget-- < 0) {
        state->flags |= OPAQUE | PINNED | (state->depth == MAX_DEPTH ? TOO_DEEP : 0);
        state->mutables++;
        return STOP;
    }
    state->flags |= flags;
    state->depth++;
    int stop = add_nodes(state, value, flags, first);
    state->depth--;
    if (!stop && state->size > first)
        state->words[first + 1].header.references += references;
    return stop;
}

/* What a persistent object points at besides its __dict__: slots, keys and values, and its jar. */
static int visit_part(PyObject *part, void *argument)
{
    walk *state = argument;
    persistent *root = (persistent *)state->root;
    int is_ours = part == root->jar || part == root->oid || part == (PyObject *)root->cache;
    return is_ours || part == state->root_dict ? 0 : visit(state, part, EDGE);
}

/* A class's own __getstate__ may store the values of _v_ attributes. Only a pickle can tell. */
static int visit_volatile(walk *state)
{
    PyObject *name, *value;
    Py_ssize_t mutables = state->mutables;
    int stop = 0;
    for (Py_ssize_t at = 0; !stop && PyDict_Next(state->root_dict, &at, &name, &value);)
        stop = odb_is_volatile(name) ? visit(state, value, EDGE) : 0;
    state->flags |= state->mutables != mutables ? OPAQUE : 0;
    return stop;
}

static int visit_root(walk *state)
{
    PyObject *root = state->root;
    if (!IS_PERSISTENT(root))
        return PyList_Type.tp_traverse(root, visit_edge, state);
    if (state->root_dict) {
        int stop = add_node(state, state->root_dict, ATTRIBUTES, 0, SHADOWED_EDGE);
        if (!stop && state->has_own_getstate)
            stop = visit_volatile(state);
        if (stop)
            return stop;
        state->words[1].header.references += EDGE;
    }
    return Py_TYPE(root)->tp_traverse(root, visit_part, state);
}

static Shadow *new_shadow(const walk *state, size_t size)
{
    Shadow *shadow = PyObject_GC_NewVar(Shadow, &odb_shadow_type, (Py_ssize_t)size);
    if (!shadow)
        return NULL;
    shadow->baseline = NULL;
    shadow->watched = NULL;
    shadow->flags = (uint16_t)state->flags;
    shadow->polls = 0;
    memcpy(shadow->words, state->words, size * sizeof(word));
    for (word *node = shadow->words; node < shadow->words + size; node = NEXT_NODE(node)) {
        Py_INCREF(node->object);
        for (word *member = FIRST_MEMBER(node); member < NEXT_NODE(node); member++)
            Py_XINCREF(member->object);
    }
    PyObject_GC_Track(shadow);
    return shadow;
}

static int conclude(walk *state, int tracks, int depth, Shadow **shadow, int *flags)
{
    *flags = state->flags | (state->mutables ? MUTABLE : 0);
    size_t size = state->size;
    if (state->root_dict && Py_REFCNT(state->root_dict) > 1)
        depth = IN_FULL; /* the program holds the __dict__ itself */
    if (depth == IN_FULL || (tracks && state->mutables)) {
        state->flags |= MUTABLE;
    } else if (depth == ATTRIBUTES_ONLY && state->root_dict) {
        size = (size_t)(NEXT_NODE(state->words) - state->words);
        state->flags = 0;
    } else {
        return 0;
    }
    state->bytes += OBJECT_BYTES + (Py_ssize_t)(size * sizeof(word));
    return (*shadow = new_shadow(state, size)) ? 0 : -1;
}

static int learn_class(PyObject *type)
{
    PyObject *flags = PyObject_CallOneArg(classify, type);
    int failed = !flags || PyDict_SetItem(class_flags, type, flags);
    Py_XDECREF(flags);
    return -failed;
}

/* Returns 1, 0 or -1. */
static int has_own_getstate(PyObject *root)
{
    Cache *cache = IS_PERSISTENT(root) ? odb_cache_of((persistent *)root) : NULL;
    Layout *layout = cache ? odb_layout_of(cache->classes, Py_TYPE(root)) : NULL;
    if (!layout || !layout->needs_baseline)
        return cache && !layout ? -1 : 0;
    PyObject *answer = PyObject_GetAttr((PyObject *)layout, NAME("has_own_getstate"));
    Py_XDECREF(answer);
    return answer ? answer == Py_True : -1;
}

/* The size of an object whose __dict__ has only numbers and strings and is its own; or else 0. */
Py_ssize_t odb_size_if_flat(PyObject *object)
{
    PyObject **place = _PyObject_GetDictPtr(object), *dict = place ? *place : NULL, *name, *value;
    if (!dict || Py_REFCNT(dict) > 1)
        return 0;
    Py_ssize_t bytes = OBJECT_BYTES + size_of_dict(dict);
    for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &name, &value); bytes += size_of_atom(value))
        if (!odb_is_atom(value))
            return 0;
    return bytes;
}

/* Walk a persistent object, or the members of a list. `*shadow` stays NULL if there is nothing to
 * compare. Python code runs only before the walk, for a class that is met for the first time. */
int odb_take_shadow(PyObject *root, Py_ssize_t pickled_size, int tracks, int depth, Shadow **shadow,
                    Py_ssize_t *bytes, int *flags)
{
    walk state;
    state.words = state.few;
    state.capacity = Py_ARRAY_LENGTH(state.few);
    state.root = root;
    *shadow = NULL;
    if ((state.has_own_getstate = has_own_getstate(root)) < 0)
        return -1;
    int stop;
    do {
        state.root_dict = state.unknown = state.copies = NULL;
        state.seen = (address_map){0};
        state.size = state.mutables = state.depth = state.flags = 0;
        state.bytes = OBJECT_BYTES;
        state.budget = pickled_size + 1000; /* a pickle has a byte or more for each value */
        int collects = PyGC_Disable();      /* a collection could run any code */
        if (IS_PERSISTENT(root) && has_dict(Py_TYPE(root))) {
            state.root_dict = PyObject_GenericGetDict(root, NULL);
            Py_XDECREF(state.root_dict);
        }
        stop = PyErr_Occurred() ? -1 : visit_root(&state);
        if (stop == 0 || stop == STOP)
            stop = conclude(&state, tracks, depth, shadow, flags);
        if (collects)
            PyGC_Enable();
        PyMem_Free(state.seen.entries);
        Py_XDECREF(state.copies);
        if (stop == UNKNOWN_CLASS && learn_class(state.unknown))
            stop = -1;
        Py_XDECREF(state.unknown);
    } while (stop == UNKNOWN_CLASS);
    if (state.words != state.few)
        PyMem_Free(state.words);
    *bytes = stop ? 0 : Py_MAX(state.bytes, pickled_size) + (*flags & OPAQUE ? pickled_size : 0);
    return stop;
}

FUNCTION(take_shadow)
{
    EXPECT("OI");
    Py_ssize_t pickled_size = PyLong_AsSsize_t(args[1]), bytes;
    if (!PyList_CheckExact(args[0]) && !IS_PERSISTENT(args[0]))
        return PyErr_Format(PyExc_TypeError, "only a list or a persistent object has a shadow");
    Shadow *shadow;
    int flags;
    if (PyErr_Occurred() ||
        odb_take_shadow(args[0], pickled_size, 1, IF_MUTABLE, &shadow, &bytes, &flags))
        return NULL;
    return Py_BuildValue("Nn", shadow ? (PyObject *)shadow : Py_NewRef(Py_None), bytes);
}

FUNCTION(set_classifier)
{
    EXPECT("O");
    Py_XSETREF(classify, Py_NewRef(args[0]));
    Py_XSETREF(class_flags, PyDict_New());
    return odb_none_unless(!class_flags);
}

FUNCTION(builtin_base)
{
    EXPECT("C");
    return Py_NewRef(odb_builtin_base((PyTypeObject *)args[0]));
}

PyMethodDef odb_shadow_functions[] = {
    EXPORT(take_shadow), EXPORT(set_classifier), EXPORT(builtin_base), {0}};
