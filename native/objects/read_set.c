/* The oids that a transaction has read. They are appended, and sorted only when asked for. */
#include "objects.h"

uint64_t odb_oid_number(const char *oid)
{
    uint64_t number = 0;
    for (int i = 0; i < 8; i++)
        number = number << 8 | (unsigned char)oid[i];
    return number;
}

static int in_order(const void *first, const void *second)
{
    uint64_t a = *(const uint64_t *)first, b = *(const uint64_t *)second;
    return (a > b) - (a < b);
}

/* Merge a short unsorted end into the rest, from the back. Returns whether it could. */
static int merge_end(ReadSet *reads)
{
    enum { SHORT = 256 };
    uint64_t end[SHORT], *oids = reads->oids;
    size_t left = reads->count - reads->sorted, from = reads->sorted, to = reads->count;
    if (left > SHORT || from < SHORT)
        return 0;
    qsort(memcpy(end, oids + from, left * sizeof *end), left, sizeof *end, in_order);
    while (left)
        oids[--to] = from && oids[from - 1] > end[left - 1] ? oids[--from] : end[--left];
    return 1;
}

/* Most read sets are this short, and qsort would spend its time in calls. */
static int sort_if_few(uint64_t *oids, size_t count)
{
    for (size_t i = 1; count <= 16 && i < count; i++) {
        uint64_t next = oids[i];
        size_t at = i;
        for (; at && oids[at - 1] > next; at--)
            oids[at] = oids[at - 1];
        oids[at] = next;
    }
    return count <= 16;
}

static void sort(ReadSet *reads)
{
    if (reads->sorted == reads->count)
        return;
    if (!sort_if_few(reads->oids, reads->count) && !merge_end(reads))
        qsort(reads->oids, reads->count, sizeof *reads->oids, in_order);
    size_t kept = 1;
    for (size_t i = 1; i < reads->count; i++)
        if (reads->oids[i] != reads->oids[kept - 1])
            reads->oids[kept++] = reads->oids[i];
    reads->count = reads->sorted = kept;
}

static int make_room(ReadSet *reads)
{
    enum { MAY_REPEAT_BELOW = 1 << 16 };
    if (reads->count >= MAY_REPEAT_BELOW)
        sort(reads);
    if (2 * reads->count < reads->capacity)
        return 0;
    size_t capacity = reads->capacity ? 2 * reads->capacity : 16;
    uint64_t *oids = PyMem_Realloc(reads->oids, capacity * sizeof *oids);
    if (!oids) {
        PyErr_NoMemory();
        return -1;
    }
    reads->oids = oids;
    reads->capacity = capacity;
    return 0;
}

static int add_number(ReadSet *reads, uint64_t number)
{
    if (reads->count == reads->capacity && make_room(reads))
        return -1;
    reads->oids[reads->count++] = number;
    return 0;
}

int odb_read_set_add(ReadSet *reads, PyObject *oid)
{
    return add_number(reads, odb_oid_number(PyBytes_AS_STRING(oid)));
}

static int has_number(ReadSet *reads, uint64_t number)
{
    sort(reads);
    return reads->count && bsearch(&number, reads->oids, reads->count, sizeof number, in_order);
}

static int has(ReadSet *reads, const char *oid)
{
    return has_number(reads, odb_oid_number(oid));
}

static int contains(PyObject *self, PyObject *oid)
{
    return odb_check_arguments(&oid, 1, "8") ? -1 : has((ReadSet *)self, PyBytes_AS_STRING(oid));
}

METHOD(ReadSet, add)
{
    EXPECT("8");
    return odb_none_unless(odb_read_set_add(self, args[0]));
}

int odb_read_set_update(ReadSet *self, ReadSet *other)
{
    for (size_t i = 0; other != self && i < other->count; i++)
        if (add_number(self, other->oids[i]))
            return -1;
    return 0;
}

METHOD(ReadSet, update)
{
    EXPECT("r");
    return odb_none_unless(odb_read_set_update(self, (ReadSet *)args[0]));
}

/* With `found`, list there the keys whose salted hashes are here; without, add those hashes. */
static int visit_hashes(ReadSet *self, PyObject *salt, PyObject *keys, PyObject *found)
{
    uint64_t start = (uint64_t)PyObject_Hash(salt);
    PyObject *iterator = PyErr_Occurred() ? NULL : PyObject_GetIter(keys), *key;
    for (int failed = !iterator; !failed && (key = PyIter_Next(iterator)); Py_DECREF(key)) {
        uint64_t hash = (uint64_t)PyObject_Hash(key), number = start + hash * 0x9E3779B97F4A7C15;
        failed = hash == (uint64_t)-1 || (found ? has_number(self, number) && PyList_Append(found, key)
                                                : add_number(self, number));
    }
    Py_XDECREF(iterator);
    return PyErr_Occurred() ? -1 : 0;
}

METHOD(ReadSet, add_hashes)
{
    EXPECT("BO");
    return odb_none_unless(visit_hashes(self, args[0], args[1], NULL));
}

METHOD(ReadSet, matching_hashes)
{
    EXPECT("BO");
    PyObject *found = PyList_New(0);
    if (found && visit_hashes(self, args[0], args[1], found))
        Py_CLEAR(found);
    return found;
}

/* Returns whether any of the joined oids is here. */
int odb_read_set_meets(ReadSet *self, PyObject *joined)
{
    for (Py_ssize_t at = 0; at + 8 <= PyBytes_GET_SIZE(joined); at += 8)
        if (has(self, PyBytes_AS_STRING(joined) + at))
            return 1;
    return 0;
}

METHOD(ReadSet, intersection)
{
    EXPECT("B");
    PyObject *common = PySet_New(NULL);
    for (Py_ssize_t at = 0; common && at + 8 <= PyBytes_GET_SIZE(args[0]); at += 8) {
        const char *written = PyBytes_AS_STRING(args[0]) + at;
        if (!has(self, written))
            continue;
        PyObject *oid = PyBytes_FromStringAndSize(written, 8);
        if (!oid || PySet_Add(common, oid))
            Py_CLEAR(common);
        Py_XDECREF(oid);
    }
    return common;
}

PyObject *odb_read_set_joined(ReadSet *self)
{
    sort(self);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(8 * self->count));
    for (size_t i = 0; bytes && i < 8 * self->count; i++)
        PyBytes_AS_STRING(bytes)[i] = (char)(self->oids[i / 8] >> (56 - 8 * (i % 8)));
    return bytes;
}

METHOD(ReadSet, joined)
{
    EXPECT("");
    return odb_read_set_joined(self);
}

METHOD(ReadSet, swap)
{
    EXPECT("r");
    ReadSet *other = (ReadSet *)args[0], ours = *self;
    size_t start = offsetof(ReadSet, oids), size = sizeof ours - start;
    memmove((char *)self + start, (char *)other + start, size);
    memcpy((char *)other + start, (char *)&ours + start, size);
    Py_RETURN_NONE;
}

ReadSet *odb_read_set_copy(ReadSet *self)
{
    if (self->sorted) /* or each copy would sort the same again */
        sort(self);
    ReadSet *twin = (ReadSet *)PyType_GenericNew(&odb_read_set_type, NULL, NULL);
    if (!twin || !self->count)
        return twin;
    twin->capacity = self->count + 8;
    if (!(twin->oids = PyMem_Malloc(twin->capacity * sizeof *twin->oids))) {
        Py_DECREF(twin);
        return (ReadSet *)PyErr_NoMemory();
    }
    memcpy(twin->oids, self->oids, self->count * sizeof *self->oids);
    twin->count = self->count;
    twin->sorted = self->sorted;
    return twin;
}

METHOD(ReadSet, copy)
{
    EXPECT("");
    return (PyObject *)odb_read_set_copy(self);
}

METHOD(ReadSet, clear)
{
    EXPECT("");
    self->count = self->sorted = 0;
    Py_RETURN_NONE;
}

static void dealloc(PyObject *self)
{
    PyMem_Free(((ReadSet *)self)->oids);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef methods[] = {
    EXPORT(add), EXPORT(intersection), EXPORT(joined), EXPORT(copy), EXPORT(swap), EXPORT(clear),
    EXPORT(update), EXPORT(add_hashes), EXPORT(matching_hashes), {0}};

PyTypeObject odb_read_set_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.ReadSet",
    .tp_basicsize = sizeof(ReadSet),
    .tp_new = PyType_GenericNew,
    .tp_dealloc = dealloc,
    .tp_methods = methods,
    .tp_as_sequence = &(PySequenceMethods){.sq_contains = contains},
};
