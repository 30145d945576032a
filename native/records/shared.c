/* The shared memory as Python sees it. cffi would read its fields with plain loads, which ARM may
 * reorder, and the order in which Python reads them matters. */
#include "records.h"

typedef struct {
    PyObject_HEAD
    PyObject *session; /* keeps the mapping alive, and never refers back */
    char *memory;
} SharedMemory;

static PyObject *new_shared_memory(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(named))
{
    PyObject *session;
    unsigned long long address;
    if (!PyArg_ParseTuple(args, "OK", &session, &address))
        return NULL;
    SharedMemory *self = (SharedMemory *)type->tp_alloc(type, 0);
    if (self) {
        self->session = Py_NewRef(session);
        self->memory = (char *)(uintptr_t)address;
    }
    return (PyObject *)self;
}

static void dealloc(PyObject *self)
{
    Py_DECREF(((SharedMemory *)self)->session);
    Py_TYPE(self)->tp_free(self);
}

#define ACCESSORS(type)                                                                            \
    static PyObject *load_##type(PyObject *self, void *offset)                                     \
    {                                                                                              \
        type *field = (type *)(((SharedMemory *)self)->memory + (size_t)offset);                   \
        return PyLong_FromUnsignedLongLong(LOAD(*field));                                          \
    }                                                                                              \
    static int store_##type(PyObject *self, PyObject *given, void *offset)                         \
    {                                                                                              \
        type *field = (type *)(((SharedMemory *)self)->memory + (size_t)offset);                   \
        type value = (type)PyLong_AsUnsignedLongLong(given);                                       \
        if (PyErr_Occurred())                                                                      \
            return -1;                                                                             \
        STORE(*field, value);                                                                      \
        return 0;                                                                                  \
    }

ACCESSORS(uint32_t)
ACCESSORS(uint64_t)

#define ACCESSOR(verb, name)                                                                       \
    _Generic(((odb_shared *)0)->name, uint32_t: verb##_uint32_t, uint64_t: verb##_uint64_t)
#define FIELD(name)                                                                                \
    {#name, ACCESSOR(load, name), ACCESSOR(store, name), NULL, (void *)offsetof(odb_shared, name)}

static PyGetSetDef fields[] = {
    FIELD(appended), FIELD(visible),      FIELD(flushed),  FIELD(must_flush),
    FIELD(salt),     FIELD(generation),   FIELD(end),      FIELD(keep_history),
    FIELD(surveyed), FIELD(checkpointed), FIELD(failures), FIELD(holder),
    FIELD(unfinished), {0}};

PyTypeObject odb_shared_memory_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.storage.log.native.SharedMemory",
    .tp_basicsize = sizeof(SharedMemory),
    .tp_new = new_shared_memory,
    .tp_dealloc = dealloc,
    .tp_getset = fields,
};
