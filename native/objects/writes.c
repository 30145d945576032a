/* The base of collections/tracking/writes.py's WriteBuffer.
 *
 * A bulk insert adds many keys that nothing looks at before the commit. Those wait in `pending`, a
 * dict from key to entry, which spares each a place in the sorted keys and a tuple for the garbage
 * collector to visit. They are all of one type, of which a key is among the sorted ones, so they
 * compare with the others. Whoever asks for `writes` or the sorted keys finds them there. */
#include "objects.h"

static PyObject *new_buffer(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    WriteBuffer *self = (WriteBuffer *)odb_new_fields(type, args, keywords);
    if (self && (odb_set_field(&self->settled, PyDict_New()) || odb_set_field(&self->pending, PyDict_New())))
        Py_CLEAR(self);
    return (PyObject *)self;
}

/* No Python code may run in here: readers settle too, and a collection that is not stored has no
 * lock to keep a second one out of the sorted keys. After a failure it is done again the next time. */
static int settle(WriteBuffer *self)
{
    odb_set_field(&self->pending_type, Py_NewRef(Py_None));
    if (!PyDict_GET_SIZE(self->pending))
        return 0;
    PyObject *key, *entry;
    int failed = 0, collects = PyGC_Disable();
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->pending, &at, &key, &entry);) {
        PyObject *write = PyTuple_Pack(3, key, entry, Py_False);
        failed = !write || PyDict_SetItem(self->settled, key, write) ||
                 PyObject_SetItem(self->sorted, key, Py_None);
        Py_XDECREF(write);
    }
    if (!failed)
        PyDict_Clear(self->pending);
    if (collects)
        PyGC_Enable();
    return -failed;
}

static PyObject *get_writes(PyObject *self, void *closure UNUSED)
{
    return settle((WriteBuffer *)self) ? NULL : Py_NewRef(((WriteBuffer *)self)->settled);
}

static PyObject *get_added(PyObject *self, void *closure UNUSED)
{
    return settle((WriteBuffer *)self) ? NULL : Py_NewRef(((WriteBuffer *)self)->sorted);
}

METHOD(WriteBuffer, get)
{
    EXPECT("O");
    PyObject *entry = Py_XNewRef(PyDict_GetItemWithError(self->pending, args[0]));
    if (entry && (PyObject *)Py_TYPE(args[0]) == self->pending_type) {
        Py_SETREF(entry, PyTuple_Pack(3, args[0], entry, Py_False));
        return entry;
    }
    Py_XDECREF(entry);
    /* The write has the key as it was written, which may be 1 where this is 1.0. */
    if (PyErr_Occurred() || (entry && settle(self)))
        return NULL;
    PyObject *write = PyDict_GetItemWithError(self->settled, args[0]);
    return PyErr_Occurred() ? NULL : Py_NewRef(write ? write : Py_None);
}

METHOD(WriteBuffer, replace)
{
    EXPECT("DO");
    PyObject *pending = PyDict_New();
    if (!pending)
        return NULL;
    PyObject *old[] = {self->settled, self->sorted, self->pending, self->pending_type};
    self->settled = Py_NewRef(args[0]);
    self->sorted = Py_NewRef(args[1]);
    self->pending = pending;
    self->pending_type = Py_NewRef(Py_None);
    for (size_t i = 0; i < Py_ARRAY_LENGTH(old); i++)
        Py_DECREF(old[i]); /* last, since the values may have finalizers */
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {EXPORT(get), EXPORT_AS("_replace", replace), {0}};
static PyGetSetDef properties[] = {
    {"writes", get_writes, NULL, NULL, NULL}, {"_added", get_added, NULL, NULL, NULL}, {0}};
static PyMemberDef members[] = {
    FIELD(WriteBuffer, tree),
    PRIVATE_FIELD(WriteBuffer, hidden),
    PRIVATE_FIELD(WriteBuffer, pending_type),
    {"_settled", T_OBJECT_EX, offsetof(WriteBuffer, settled), READONLY, NULL},
    {"_pending", T_OBJECT_EX, offsetof(WriteBuffer, pending), READONLY, NULL},
    {"_sorted", T_OBJECT_EX, offsetof(WriteBuffer, sorted), READONLY, NULL},
    {"version", T_PYSSIZET, offsetof(WriteBuffer, version), 0, NULL},
    {"growth", T_PYSSIZET, offsetof(WriteBuffer, growth), 0, NULL},
    {0}};

PyTypeObject odb_write_buffer_type = {
    RECORD_TYPE(WriteBuffer, "WriteBufferBase", members),
    .tp_new = new_buffer,
    .tp_methods = methods,
    .tp_getset = properties,
};
