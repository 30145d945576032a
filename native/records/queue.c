/* The queue of a breadth-first traversal, which accepts each oid only once. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

enum { OID = 8, PREFIX = 7, PAGE = 256, MIN_CAPACITY = 512 * OID };
enum { SEEN = 1, DONE = 2 };

typedef struct {
    PyObject_HEAD
    PyObject *pages; /* by an oid's prefix, a bytearray with a mark for each last byte */
    char *last_page, last_prefix[PREFIX];
    char *oids; /* those from `head` to `tail` are waiting */
    size_t head, tail, capacity;
    Py_ssize_t count, position;
} OidQueue;

static PyObject *queue_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    if (!PyArg_UnpackTuple(args, "OidQueue", 0, 0))
        return NULL;
    OidQueue *self = (OidQueue *)type->tp_alloc(type, 0);
    if (!self)
        return NULL;
    self->position = -1;
    if (!(self->pages = PyDict_New()))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void queue_dealloc(OidQueue *self)
{
    Py_XDECREF(self->pages);
    PyMem_Free(self->oids);
    Py_TYPE(self)->tp_free(self);
}

/* A borrowed reference. The page is added if it is new. */
static PyObject *page_for(OidQueue *self, PyObject *prefix)
{
    static const char unmarked[PAGE];
    PyObject *page = PyDict_GetItemWithError(self->pages, prefix);
    if (page || PyErr_Occurred() || !(page = PyByteArray_FromStringAndSize(unmarked, PAGE)))
        return page;
    int failed = PyDict_SetItem(self->pages, prefix, page);
    Py_DECREF(page);
    return failed ? NULL : page;
}

static char *mark_of(OidQueue *self, const char *oid)
{
    if (!self->last_page || memcmp(oid, self->last_prefix, PREFIX)) {
        PyObject *prefix = PyBytes_FromStringAndSize(oid, PREFIX);
        PyObject *page = prefix ? page_for(self, prefix) : NULL;
        Py_XDECREF(prefix);
        if (!page)
            return NULL;
        self->last_page = PyByteArray_AS_STRING(page);
        memcpy(self->last_prefix, oid, PREFIX);
    }
    return self->last_page + (unsigned char)oid[PREFIX];
}

/* Add these bits to the oid's mark. Returns the mark that it had, or -1 with an exception set. */
static int add_mark(OidQueue *self, PyObject *oid, int bits)
{
    if (!PyBytes_Check(oid) || PyBytes_GET_SIZE(oid) != OID) {
        PyErr_SetString(PyExc_ValueError, "an oid has 8 bytes");
        return -1;
    }
    char *mark = mark_of(self, PyBytes_AS_STRING(oid));
    if (!mark)
        return -1;
    int before = *mark;
    *mark = (char)(before | bits);
    return before;
}

static int queue_contains(OidQueue *self, PyObject *oid)
{
    int mark = add_mark(self, oid, 0);
    return mark < 0 ? -1 : mark != 0;
}

static PyObject *queue_exclude(OidQueue *self, PyObject *oid)
{
    return add_mark(self, oid, SEEN) < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *queue_finish(OidQueue *self, PyObject *oid)
{
    int mark = add_mark(self, oid, DONE);
    return mark < 0 ? NULL : PyBool_FromLong(!(mark & DONE));
}

/* Drop the oids that were taken, and leave room for half as many as are still waiting. */
static int make_room(OidQueue *self)
{
    size_t size = self->tail - self->head, capacity = size + size / 2 + MIN_CAPACITY;
    if (self->head)
        memmove(self->oids, self->oids + self->head, size);
    self->head = 0;
    self->tail = size;
    char *oids = PyMem_Realloc(self->oids, capacity);
    if (!oids) {
        PyErr_NoMemory();
        return -1;
    }
    self->oids = oids;
    self->capacity = capacity;
    return 0;
}

static PyObject *queue_extend(OidQueue *self, PyObject *joined)
{
    if (!PyBytes_Check(joined))
        return PyErr_Format(PyExc_TypeError, "oids are bytes, not %s", Py_TYPE(joined)->tp_name);
    for (Py_ssize_t at = 0; at + OID <= PyBytes_GET_SIZE(joined); at += OID) {
        const char *oid = PyBytes_AS_STRING(joined) + at;
        char *mark = mark_of(self, oid);
        if (!mark)
            return NULL;
        if (*mark & SEEN)
            continue;
        if (self->tail + OID > self->capacity && make_room(self))
            return NULL;
        *mark |= SEEN;
        memcpy(self->oids + self->tail, oid, OID);
        self->tail += OID;
        self->count++;
    }
    Py_RETURN_NONE;
}

static PyObject *queue_next(OidQueue *self)
{
    while (self->head < self->tail) {
        const char *oid = self->oids + self->head, *mark = mark_of(self, oid);
        if (!mark)
            return NULL;
        self->head += OID;
        self->position++;
        if (!(*mark & DONE))
            return PyBytes_FromStringAndSize(oid, OID);
    }
    return NULL;
}

PyTypeObject odb_oid_queue_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.storage.log.native.OidQueue",
    .tp_basicsize = sizeof(OidQueue),
    .tp_new = queue_new,
    .tp_dealloc = (destructor)queue_dealloc,
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)queue_next,
    .tp_as_sequence = &(PySequenceMethods){.sq_contains = (objobjproc)queue_contains},
    .tp_methods = (PyMethodDef[]){
        {"exclude", (PyCFunction)queue_exclude, METH_O, NULL},
        {"extend", (PyCFunction)queue_extend, METH_O, NULL},
        {"finish", (PyCFunction)queue_finish, METH_O, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){
        {"count", T_PYSSIZET, offsetof(OidQueue, count), READONLY, NULL},
        {"position", T_PYSSIZET, offsetof(OidQueue, position), READONLY, NULL},
        {0},
    },
};
