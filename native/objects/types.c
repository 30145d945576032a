/* What the extension's types have in common, and what it needs to know of Python's classes. */
#include "objects.h"

static int is_kind(PyObject *given, char kind)
{
    switch (kind) {
    case 'P': return IS_PERSISTENT(given);
    case 'L': return PyList_Check(given);
    case 'T': return PyTuple_Check(given);
    case 'D': return PyDict_Check(given);
    case 'B': return PyBytes_Check(given);
    case 'U': return PyUnicode_Check(given);
    case 'I': return PyLong_Check(given);
    case 'C': return PyType_Check(given);
    case '8': return PyBytes_Check(given) && PyBytes_GET_SIZE(given) == 8;
    case 'c': return PyObject_TypeCheck(given, &odb_cache_type);
    case 'l': return PyObject_TypeCheck(given, &odb_layout_type);
    case 'r': return Py_IS_TYPE(given, &odb_read_set_type);
    case 't': return PyObject_TypeCheck(given, &odb_class_table_type);
    case 'w': return PyObject_TypeCheck(given, &odb_workspace_type);
    case 'x': return PyObject_TypeCheck(given, &odb_transaction_type);
    default: return 1;
    }
}

/* Check the arguments against a letter each, as is_kind knows them. O is any object. */
int odb_check_arguments(PyObject *const *args, Py_ssize_t count, const char *kinds)
{
    Py_ssize_t i = 0;
    while (i < count && kinds[i] && is_kind(args[i], kinds[i]))
        i++;
    if (i == count && !kinds[i])
        return 0;
    PyErr_Format(PyExc_TypeError, "argument %zd is missing, surplus or of the wrong type", i + 1);
    return -1;
}

static PyMemberDef *fields_of(PyTypeObject *type)
{
    while (PyType_HasFeature(type, Py_TPFLAGS_HEAPTYPE))
        type = type->tp_base;
    return type->tp_members;
}

#define EACH_FIELD(self, member)                                                                   \
    for (PyMemberDef *member = fields_of(Py_TYPE(self)); member->name; member++)                   \
        if (member->type == T_OBJECT_EX)
#define FIELD_AT(self, member) (*(PyObject **)((char *)(self) + (member)->offset))

static int set_to_none(PyObject **slot, const char *name UNUSED, void *argument UNUSED)
{
    *slot = Py_NewRef(Py_None);
    return 0;
}

/* The slots of a subclass begin as None too, which spares each transaction many assignments. */
PyObject *odb_new_fields(PyTypeObject *type, PyObject *args UNUSED, PyObject *keywords UNUSED)
{
    PyObject *self = type->tp_alloc(type, 0);
    if (!self)
        return NULL;
    EACH_FIELD(self, member)
        FIELD_AT(self, member) = Py_NewRef(Py_None);
    odb_each_slot(self, set_to_none, NULL);
    return self;
}

int odb_traverse_fields(PyObject *self, visitproc visit, void *arg)
{
    EACH_FIELD(self, member)
        Py_VISIT(FIELD_AT(self, member));
    return 0;
}

int odb_clear_fields(PyObject *self)
{
    EACH_FIELD(self, member)
        Py_CLEAR(FIELD_AT(self, member));
    return 0;
}

void odb_free_fields(PyObject *self)
{
    PyObject_GC_UnTrack(self);
    odb_clear_fields(self);
    Py_TYPE(self)->tp_free(self);
}

/* Put a new reference into a field, unless making it has failed. */
int odb_set_field(void *field, PyObject *value)
{
    if (!value)
        return -1;
    PyObject *old;
    memcpy(&old, field, sizeof old);
    memcpy(field, &value, sizeof value);
    Py_XDECREF(old);
    return 0;
}

int odb_discard(PyObject *dict, PyObject *key)
{
    if (!PyDict_GET_SIZE(dict))
        return 0;
    int is_there = PyDict_Contains(dict, key);
    return is_there > 0 ? PyDict_DelItem(dict, key) : is_there;
}

/* Call this before an object gets a jar or a tracker. From Python 3.14 on, its attributes begin
 * inside the object itself, and are read there even after the pointer to its __dict__ was changed.
 * Both `persistent` and we unload an object by changing that pointer. Assigning a __dict__ in the
 * regular way moves the attributes out for good. */
int odb_detach_attributes(PyObject *object UNUSED)
{
#if PY_VERSION_HEX >= 0x030E0000
    if (!PyType_HasFeature(Py_TYPE(object), Py_TPFLAGS_INLINE_VALUES))
        return 0;
    PyObject *own = PyObject_GenericGetDict(object, NULL);
    if (!own || !((PyDictObject *)own)->ma_values) /* this one has its values to itself */
        return odb_done(own);
    int is_held = Py_REFCNT(own) > 2;
    PyObject *copy = PyDict_Copy(own);
    int failed = !copy || PyObject_GenericSetDict(object, copy, NULL) ||
                 (is_held && PyObject_GenericSetDict(object, own, NULL));
    /* A free-threaded Python lets go of a replaced __dict__ late, so its values would seem held. */
    if (!failed)
        PyDict_Clear(is_held ? copy : own);
    Py_DECREF(own);
    Py_XDECREF(copy);
    return -failed;
#else
    return 0;
#endif
}

/* The same for a new ghost, which is spared the memory of a __dict__. */
int odb_detach_ghost(PyObject *object UNUSED)
{
#if PY_VERSION_HEX >= 0x030E0000
    static PyObject *empty;
    if (!PyType_HasFeature(Py_TYPE(object), Py_TPFLAGS_INLINE_VALUES))
        return 0;
    if ((!empty && !(empty = PyDict_New())) || PyObject_GenericSetDict(object, empty, NULL))
        return -1;
    Py_CLEAR(*_PyObject_GetDictPtr(object));
#endif
    return 0;
}

/* Whether a class statement made it, so that it adds nothing but slots and a __dict__. */
int odb_is_python_class(PyTypeObject *type)
{
    static PyTypeObject *sample;
    if (!sample)
        sample = (PyTypeObject *)PyObject_CallFunction((PyObject *)&PyType_Type, "s(){}", "Sample");
    if (!sample)
        PyErr_Clear();
    return sample && type->tp_dealloc == sample->tp_dealloc &&
           type->tp_traverse == sample->tp_traverse;
}

PyTypeObject *odb_builtin_base(PyTypeObject *type)
{
    while (odb_is_python_class(type))
        type = type->tp_base;
    return type;
}

/* Call the function with the place and the name of each slot, until it returns other than 0. */
int odb_each_slot(PyObject *object, int (*call)(PyObject **, const char *, void *), void *argument)
{
    int stop = 0;
    for (PyTypeObject *type = Py_TYPE(object); odb_is_python_class(type); type = type->tp_base)
        for (Py_ssize_t i = 0; !stop && i < Py_SIZE(type); i++)
            stop = call(&FIELD_AT(object, &type->tp_members[i]), type->tp_members[i].name, argument);
    return stop;
}
