/* Comparing values with their shadow, by identity. No Python code runs. */
#include "objects.h"

/* The members of one node, as they are being compared. */
typedef struct {
    const word *next, *end;
} cursor;

static int are_equal_atoms(PyObject *first, PyObject *second)
{
    if (Py_TYPE(first) != Py_TYPE(second))
        return 0;
    if (PyFloat_CheckExact(first)) /* by their bits, for which 0.0 and -0.0 differ */
        return !memcmp(&((PyFloatObject *)first)->ob_fval, &((PyFloatObject *)second)->ob_fval,
                       sizeof(double));
    return PyObject_RichCompareBool(first, second, Py_EQ) > 0;
}

static int judge_replacement(PyObject *old, PyObject *member)
{
    if (!old || !member)
        return DIFFERS;
    if (odb_is_atom(old) || odb_is_atom(member))
        return are_equal_atoms(old, member) ? SAME : DIFFERS;
    return IS_PERSISTENT(old) || IS_PERSISTENT(member) ? DIFFERS : UNSURE;
}

static inline int compare_member(PyObject *member, void *argument)
{
    cursor *at = argument;
    if (at->next == at->end)
        return DIFFERS;
    PyObject *old = at->next++->object;
    return old == member ? SAME : judge_replacement(old, member);
}

static int compare_slot(PyObject **slot, const char *name UNUSED, void *at)
{
    return compare_member(*slot, at);
}

static int compare_list(PyObject *list, cursor *at)
{
    Py_ssize_t size = PyList_GET_SIZE(list);
    PyObject **items = ((PyListObject *)list)->ob_item;
    if (size != at->end - at->next)
        return DIFFERS;
    if (size > 8 && sizeof(word) == sizeof *items && !memcmp(items, at->next, size * sizeof(word)))
        at->next = at->end;
    int verdict = SAME;
    while (!verdict && at->next != at->end)
        verdict = compare_member(*items++, at);
    return verdict;
}

static int compare_dict(word *node, cursor *at)
{
    PyObject *dict = node->object, *key, *item;
    if (node[2].version && node[2].version == odb_dict_version(dict, 0)) {
        at->next = at->end;
        return SAME;
    }
    int kind = node[1].header.kind, verdict = SAME;
    for (Py_ssize_t place = 0; !verdict && PyDict_Next(dict, &place, &key, &item);)
        if (kind == DICT || !odb_is_volatile(key))
            verdict = (verdict = compare_member(key, at)) ? verdict : compare_member(item, at);
    if (!verdict && at->next == at->end && node[2].version)
        node[2].version = odb_dict_version(dict, kind == DICT);
    return verdict;
}

static int compare_instance(PyObject *value, cursor *at)
{
    if (at->next++->object != (PyObject *)Py_TYPE(value))
        return UNSURE;
    PyObject **dict = at->next->object ? _PyObject_GetDictPtr(value) : NULL;
    if (at->next++->object != (dict ? *dict : NULL))
        return UNSURE;
    return at->next == at->end ? SAME : odb_each_slot(value, compare_slot, at);
}

static int compare_bytes(PyObject *value, cursor *at)
{
    PyObject *copy = at->next++->object;
    Py_buffer view;
    if (PyObject_GetBuffer(value, &view, PyBUF_SIMPLE)) {
        PyErr_Clear();
        return UNSURE;
    }
    int is_same = view.len == PyBytes_GET_SIZE(copy) &&
                  (!view.len || !memcmp(view.buf, PyBytes_AS_STRING(copy), (size_t)view.len));
    PyBuffer_Release(&view);
    return is_same ? SAME : DIFFERS;
}

static int compare_node(word *node)
{
    PyObject *value = node->object;
    cursor at = {FIRST_MEMBER(node), NEXT_NODE(node)};
    int verdict = SAME;
    switch (node[1].header.kind) {
    case LIST: verdict = compare_list(value, &at); break;
    case DICT:
    case ATTRIBUTES: verdict = compare_dict(node, &at); break;
    case INSTANCE: verdict = compare_instance(value, &at); break;
    case BYTES: verdict = compare_bytes(value, &at); break;
    case MEMBERS:
        verdict = odb_builtin_base(Py_TYPE(value))->tp_traverse(value, compare_member, &at);
    }
    return verdict || at.next == at.end ? verdict : DIFFERS;
}

/* Whether the program can reach the value other than through its holder. */
int odb_is_held(const word *node)
{
    PyObject *value = node->object;
    if (!node[1].header.references)
        return 0;
    Py_ssize_t weak = Py_TYPE(value)->tp_weaklistoffset;
    return Py_REFCNT(value) != node[1].header.references ||
           (weak && *(PyObject **)((char *)value + weak));
}

/* SAME, perhaps with HELD; or DIFFERS; or UNSURE if only a pickle can tell. It ignores OPAQUE.
 * The nodes come holder first, so the first that differs is still part of the object. */
int odb_compare(Shadow *shadow)
{
    return odb_compare_from(shadow, shadow->words);
}

int odb_compare_from(Shadow *shadow, word *first)
{
    int verdict = shadow->flags & PINNED ? HELD : SAME;
    word *end = shadow->words + Py_SIZE(shadow);
    for (word *node = first; node < end; node = NEXT_NODE(node)) {
        int difference = compare_node(node);
        if (difference)
            return shadow->flags & (NEEDS_BASELINE | OPAQUE) ? UNSURE : difference;
        verdict |= odb_is_held(node);
    }
    return verdict;
}

METHOD(Shadow, compare)
{
    EXPECT("");
    return PyLong_FromLong(odb_compare(self));
}

METHOD(Shadow, are_attributes_held)
{
    EXPECT("");
    word *root = self->words;
    return PyBool_FromLong(Py_SIZE(self) && root[1].header.kind == ATTRIBUTES && odb_is_held(root));
}

static int is_merely_held(PyObject *entry)
{
    if (entry && PyTuple_CheckExact(entry) && PyTuple_GET_SIZE(entry))
        entry = PyTuple_GET_ITEM(entry, 0);
    Shadow *shadow = entry && Py_IS_TYPE(entry, &odb_shadow_type) ? (Shadow *)entry : NULL;
    return shadow && !(shadow->flags & OPAQUE) && odb_compare(shadow) == HELD;
}

/* Hashing a key may run Python code, so the keys are copied first. */
FUNCTION(not_merely_held)
{
    if (count != 2 || !PyDict_Check(args[0]) || !PyDict_Check(args[1]))
        return PyErr_Format(PyExc_TypeError, "expected two dicts");
    PyObject *keys = PyDict_Keys(args[0]), *found = keys ? PyList_New(0) : NULL;
    for (Py_ssize_t i = 0; found && i < PyList_GET_SIZE(keys); i++) {
        PyObject *key = PyList_GET_ITEM(keys, i), *entry = PyDict_GetItemWithError(args[1], key);
        if (PyErr_Occurred() || (!is_merely_held(entry) && PyList_Append(found, key)))
            Py_CLEAR(found);
    }
    Py_XDECREF(keys);
    return found;
}

PyMethodDef odb_comparison_functions[] = {EXPORT(not_merely_held), {0}};

static int traverse(Shadow *self, visitproc visit, void *arg)
{
    Py_VISIT(self->baseline);
    Py_VISIT(self->watched);
    for (word *node = self->words; node < self->words + Py_SIZE(self); node = NEXT_NODE(node)) {
        Py_VISIT(node->object);
        for (word *member = FIRST_MEMBER(node); member < NEXT_NODE(node); member++)
            Py_VISIT(member->object);
    }
    return 0;
}

static void dealloc(Shadow *self)
{
    PyObject_GC_UnTrack(self);
    Py_TRASHCAN_BEGIN(self, dealloc)
    odb_unwatch_attributes(self);
    Py_XDECREF(self->baseline);
    for (word *node = self->words; node < self->words + Py_SIZE(self); node = NEXT_NODE(node)) {
        for (word *member = FIRST_MEMBER(node); member < NEXT_NODE(node); member++)
            Py_XDECREF(member->object);
        Py_DECREF(node->object);
    }
    PyObject_GC_Del(self);
    Py_TRASHCAN_END
}

static PyMethodDef methods[] = {EXPORT(compare), EXPORT(are_attributes_held), {0}};
static PyMemberDef members[] = {{"baseline", T_OBJECT, offsetof(Shadow, baseline), 0, NULL},
                                {"flags", T_USHORT, offsetof(Shadow, flags), READONLY, NULL},
                                {0}};

PyTypeObject odb_shadow_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.Shadow",
    .tp_basicsize = sizeof(Shadow),
    .tp_itemsize = sizeof(word),
    .tp_flags = Py_TPFLAGS_HAVE_GC,
    .tp_traverse = (traverseproc)traverse,
    .tp_dealloc = (destructor)dealloc,
    .tp_methods = methods,
    .tp_members = members,
};
