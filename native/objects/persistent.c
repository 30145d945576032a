/* The base of objdb.Persistent, which waits for another thread's load and checks every assignment.
 * It adds no field, so that a class can derive from it and from a BTree. */
#include "objects.h"

/* Load the object if need be, and count it as read. */
int odb_use(persistent *object)
{
    /* An object that another thread is still filling looks changed. */
    while (object->state != UP_TO_DATE && object->jar) {
        Cache *cache = odb_cache_of(object);
        if (!cache && odb_persistence->setstate((PyObject *)object) < 0)
            return -1;
        if (!cache || (object->state != GHOST && !cache->lock->depth))
            break;
        Py_INCREF(cache);
        int failed = odb_load(cache, object);
        Py_DECREF(cache);
        if (failed)
            return -1;
        if (object->state != GHOST)
            break;
    }
    odb_touch(object);
    return 0;
}

/* The same names as in `persistent`. */
static int needs_state(PyObject *name)
{
    static const char *const exempt[] = {"__class__", "__del__", "__dict__", "__of__", "__setstate__"};
    if (!PyUnicode_Check(name) || PyUnicode_GET_LENGTH(name) < 3 || PyUnicode_READ_CHAR(name, 0) != '_')
        return 1;
    if (PyUnicode_READ_CHAR(name, 1) != '_')
        return !odb_has_prefix(name, 'p');
    for (size_t i = 0; i < Py_ARRAY_LENGTH(exempt); i++)
        if (!PyUnicode_CompareWithASCIIString(name, exempt[i]))
            return 0;
    return 1;
}

static PyObject *get_attribute(PyObject *self, PyObject *name)
{
    if (needs_state(name) && odb_use((persistent *)self))
        return NULL;
    return PyObject_GenericGetAttr(self, name);
}

static int register_change(Cache *cache, persistent *object, PyObject *name, PyObject *actor)
{
    if (object->state == CHANGED && odb_is_mine(cache->lock) && !odb_is_interrupted(cache->lock))
        return 0; /* it is being loaded or pickled */
    if (!odb_may_write(cache, actor))
        return odb_done(CALL_METHOD(cache, "refuse_write", object));
    if (IS_SET(cache->workspace->watched_names) && odb_before_watched_change(cache, object, name))
        return -1;
    if (object->state == CHANGED)
        return 0;
    if (PyDict_SetItem(cache->workspace->registered, object->oid, (PyObject *)object))
        return -1;
    object->state = CHANGED;
    return 0;
}

/* On success no Python code runs between the check and the return. */
static int before_assignment(persistent *object, PyObject *name)
{
    if (!object->jar)
        return 0;
    if (odb_has_prefix(name, 'p')) {
        /* One of the program's own must not go into the __dict__ that ghosts share. */
        return _PyType_Lookup(Py_TYPE(object), name) ? 0 : odb_use(object);
    }
    if (odb_has_prefix(name, 'v'))
        return odb_use(object);
    PyObject *actor = odb_current_actor();
    int status = actor ? odb_use(object) : -1;
    if (!status) {
        Cache *cache = odb_cache_of(object);
        status = cache ? register_change(cache, object, name, actor)
                       : odb_persistence->changed(object);
    }
    Py_XDECREF(actor);
    return status;
}

/* These two are methods and not tp_setattro. Before 3.13, Python would otherwise refuse a
 * subclass's call of persistent.Persistent.__setattr__, as skipping a slot written in C. */
METHOD(PyObject, __setattr__)
{
    EXPECT("UO");
    return odb_none_unless(before_assignment((persistent *)self, args[0]) ||
                           PyObject_GenericSetAttr(self, args[0], args[1]));
}

METHOD(PyObject, __delattr__)
{
    EXPECT("U");
    return odb_none_unless(before_assignment((persistent *)self, args[0]) ||
                           PyObject_GenericSetAttr(self, args[0], NULL));
}

METHOD(PyObject, _p_activate)
{
    EXPECT("");
    return odb_none_unless(odb_use((persistent *)self));
}

static PyMethodDef methods[] = {EXPORT(__setattr__), EXPORT(__delattr__), EXPORT(_p_activate), {0}};

PyTypeObject odb_persistent_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.PersistentBase",
    .tp_flags = Py_TPFLAGS_BASETYPE,
    .tp_getattro = get_attribute,
    .tp_methods = methods,
};

/* A slot's descriptor, which also checks an assignment that has bypassed __setattr__. */
static int set_slot(PyObject *descriptor, PyObject *object, PyObject *value)
{
    if (IS_PERSISTENT(object) && before_assignment((persistent *)object, PyDescr_NAME(descriptor)))
        return -1;
    return PyMemberDescr_Type.tp_descr_set(descriptor, object, value);
}

PyTypeObject odb_slot_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.CheckedSlot",
    .tp_descr_set = set_slot,
};

FUNCTION(check_slot)
{
    EXPECT("O");
    if (Py_IS_TYPE(args[0], &PyMemberDescr_Type))
        Py_SET_TYPE(args[0], &odb_slot_type);
    Py_RETURN_NONE;
}

FUNCTION(announce_assignment)
{
    EXPECT("PU");
    return odb_none_unless(before_assignment((persistent *)args[0], args[1]));
}

/* Python offers no way to give a finished class a descriptor named __dict__. */
FUNCTION(set_dict_descriptor)
{
    EXPECT("CO");
    if (PyDict_SetItemString(((PyTypeObject *)args[0])->tp_dict, "__dict__", args[1]))
        return NULL;
    PyType_Modified((PyTypeObject *)args[0]);
    Py_RETURN_NONE;
}

PyMethodDef odb_persistent_functions[] = {
    EXPORT(check_slot), EXPORT(announce_assignment), EXPORT(set_dict_descriptor), {0}};
