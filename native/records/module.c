/* The extension objdb.storage.log.native: records and commits to and from Python values.
 *
 * cffi gives up the GIL for every call. That costs more than a read from the page cache, and much
 * more when another thread takes it. So each read is first tried here without blocking, holding
 * the GIL, and is repeated without the GIL only if it would have to wait. */
#include "records.h"

enum { NONBLOCKING_READS = 16, MAX_IDLE = 16, LARGE = 1 << 20 };

typedef struct {
    odb_log *log;
    odb_cursor *cursor;
    uint64_t wanted; /* an oid, or the offset of a commit */
    uint64_t since, until, next;
    odb_buffer found;
} request;

const odb_log_functions *odb_functions;
PyObject *odb_ffi;
static PyTypeObject *record_type, *snapshot_class;
static odb_cursor *idle[MAX_IDLE]; /* guarded by the GIL */
static int idle_count;

int odb_to_number(PyObject *given, uint64_t *value)
{
    *value = PyLong_AsUnsignedLongLong(given);
    return *value != UINT64_MAX || !PyErr_Occurred();
}

/* Of the C struct behind a LogFile or a Session. */
void *odb_address_of(PyObject *owner)
{
    PyObject *number = PyObject_GetAttr(owner, NAME("address"));
    void *address = number ? PyLong_AsVoidPtr(number) : NULL;
    Py_XDECREF(number);
    return address;
}

static int begin(request *job)
{
    job->cursor = idle_count ? idle[--idle_count] : odb_functions->cursor_new();
    if (!job->cursor)
        PyErr_NoMemory();
    return job->cursor != NULL;
}

static void end(request *job)
{
    if (idle_count < MAX_IDLE && job->cursor->joined.capacity + job->cursor->oids.capacity <= LARGE)
        idle[idle_count++] = job->cursor;
    else
        odb_functions->cursor_free(job->cursor);
    odb_functions->buffer_free(&job->found);
}

static int run(int (*step)(request *), request *job)
{
    if (job->log->closed)
        return ODB_CLOSED;
    job->cursor->nonblocking = NONBLOCKING_READS;
    int status = step(job);
    job->cursor->nonblocking = 0;
    if (status > 0 || status == -EAGAIN) { /* a short read can look like damage */
        Py_BEGIN_ALLOW_THREADS
        status = step(job);
        Py_END_ALLOW_THREADS
    }
    return status;
}

/* A tuple of this type: `first`, which it takes over, the entry's three parts, and its commit. */
static PyObject *entry_value(PyTypeObject *type, PyObject *first, const odb_entry *entry)
{
    PyObject *value = first ? type->tp_alloc(type, 5) : NULL;
    if (!value) {
        Py_XDECREF(first);
        return NULL;
    }
    PyTuple_SET_ITEM(value, 0, first);
    for (int i = 0; value && i < 4; i++) {
        PyObject *item = i < 3 ? PyBytes_FromStringAndSize(entry->part[i], entry->size[i])
                               : PyLong_FromUnsignedLongLong(entry->id);
        if (item)
            PyTuple_SET_ITEM(value, i + 1, item);
        else
            Py_CLEAR(value);
    }
    return value;
}

/* Snapshots */

static PyObject *new_snapshot(PyTypeObject *type, PyObject *file, uint64_t id)
{
    Snapshot *self = (Snapshot *)type->tp_alloc(type, 0);
    if (!self)
        return NULL;
    self->file = Py_NewRef(file);
    self->at = id;
    if (!(self->id = PyLong_FromUnsignedLongLong(id)) || !(self->log = odb_address_of(file)) ||
        !(self->generation = PyObject_GetAttr(file, NAME("salt"))))
        Py_CLEAR(self);
    return (PyObject *)self;
}

/* Of the one subclass, LogSnapshot. */
PyObject *odb_snapshot_of(PyObject *file, uint64_t id)
{
    return new_snapshot(snapshot_class, file, id);
}

static PyObject *snapshot_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *file, *id;
    uint64_t number;
    if (!PyArg_UnpackTuple(args, "Snapshot", 2, 2, &file, &id) || !odb_to_number(id, &number))
        return NULL;
    return new_snapshot(type, file, number);
}

static PyObject *note_subclass(PyObject *subclass, PyObject *Py_UNUSED(nothing))
{
    Py_SETREF(snapshot_class, (PyTypeObject *)Py_NewRef(subclass));
    Py_RETURN_NONE;
}

static void snapshot_dealloc(Snapshot *self)
{
    Py_XDECREF(self->file);
    Py_XDECREF(self->id);
    Py_XDECREF(self->generation);
    Py_TYPE(self)->tp_free(self);
}

static int find_record(request *job)
{
    return odb_functions->read_record(job->log, job->cursor, job->wanted, job->until);
}

static PyObject *snapshot_load(Snapshot *self, PyObject *oid)
{
    if (!PyBytes_Check(oid))
        return PyErr_Format(PyExc_TypeError, "an oid is bytes, not %s", Py_TYPE(oid)->tp_name);
    if (PyBytes_GET_SIZE(oid) != 8)
        return PyErr_Format(PyExc_ValueError, "an oid has 8 bytes");
    request job = {
        .log = self->log, .wanted = odb_oid_number(PyBytes_AS_STRING(oid)), .until = self->at};
    if (!begin(&job))
        return NULL;
    int status = run(find_record, &job);
    PyObject *record = status ? NULL : entry_value(record_type, Py_NewRef(oid), &job.cursor->entry);
    end(&job);
    return status ? PyObject_CallMethod((PyObject *)self, "_raise_for", "iO", status, oid) : record;
}

PyTypeObject odb_snapshot_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "objdb.storage.log.native.Snapshot",
    .tp_basicsize = sizeof(Snapshot),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .tp_new = snapshot_new,
    .tp_dealloc = (destructor)snapshot_dealloc,
    .tp_methods = (PyMethodDef[]){
        {"load", (PyCFunction)snapshot_load, METH_O, NULL},
        {"__init_subclass__", note_subclass, METH_NOARGS | METH_CLASS, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){
        {"file", T_OBJECT_EX, offsetof(Snapshot, file), READONLY, NULL},
        {"id", T_OBJECT_EX, offsetof(Snapshot, id), READONLY, NULL},
        {"generation", T_OBJECT_EX, offsetof(Snapshot, generation), READONLY, NULL},
        {0},
    },
};

/* Reading commits */

static int find_commits(request *job)
{
    return odb_functions->read_commits(job->log, job->cursor, job->wanted, job->since, job->until,
                                   &job->found, &job->next);
}

static PyObject *commit_values(const odb_buffer *found)
{
    PyObject *commits = PyList_New(0);
    for (size_t at = 0; commits && at < found->size;) {
        odb_entry commit;
        memcpy(&commit, found->data + at, sizeof commit);
        at += sizeof commit;
        for (int i = 0; i < 3; at += commit.size[i++])
            commit.part[i] = found->data + at;
        PyObject *parent = PyLong_FromUnsignedLongLong(commit.parent);
        PyObject *value = entry_value(&PyTuple_Type, parent, &commit);
        if (!value || PyList_Append(commits, value))
            Py_CLEAR(commits);
        Py_XDECREF(value);
    }
    return commits;
}

static PyObject *read_commits(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    request job = {0};
    if (count != 4)
        return PyErr_Format(PyExc_TypeError, "read_commits takes 4 arguments");
    if (!(job.log = odb_address_of(args[0])) || !odb_to_number(args[1], &job.wanted) ||
        !odb_to_number(args[2], &job.since) || !odb_to_number(args[3], &job.until) || !begin(&job))
        return NULL;
    int status = run(find_commits, &job);
    unsigned long long next = job.next;
    PyObject *result =
        status ? PyLong_FromLong(status) : Py_BuildValue("NK", commit_values(&job.found), next);
    end(&job);
    return result;
}

/* The commits that are still in memory */

static int find_write_sets(request *job)
{
    return odb_functions->read_write_sets(job->log, job->cursor, job->since, job->until, &job->found);
}

static PyObject *recent_write_sets(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    request job = {0};
    if (count != 3)
        return PyErr_Format(PyExc_TypeError, "recent_write_sets takes 3 arguments");
    if (!(job.log = odb_address_of(args[0])) || !odb_to_number(args[1], &job.since) ||
        !odb_to_number(args[2], &job.until) || !begin(&job))
        return NULL;
    int status = run(find_write_sets, &job);
    PyObject *found = status || !job.found.size ? Py_NewRef(Py_None) : PyList_New(0);
    for (size_t at = 0; found && found != Py_None && at < job.found.size;) {
        uint64_t size;
        memcpy(&size, job.found.data + at, sizeof size);
        PyObject *oids = PyBytes_FromStringAndSize(job.found.data + at + sizeof size, (Py_ssize_t)size);
        if (!oids || PyList_Append(found, oids))
            Py_CLEAR(found);
        Py_XDECREF(oids);
        at += sizeof size + size;
    }
    end(&job);
    return found;
}

/* Packing records for a commit */

static int is_record(PyObject *record)
{
    if (!PyTuple_Check(record) || PyTuple_GET_SIZE(record) != 5)
        return 0;
    for (int i = 0; i < 4; i++) {
        PyObject *part = PyTuple_GET_ITEM(record, i);
        if (!PyBytes_Check(part) || (uint64_t)PyBytes_GET_SIZE(part) > UINT32_MAX)
            return 0;
    }
    return PyBytes_GET_SIZE(PyTuple_GET_ITEM(record, 0)) == 8 &&
           PyLong_Check(PyTuple_GET_ITEM(record, 4));
}

static char *pack(char *out, PyObject *record)
{
    odb_change head = {.is_new = !PyLong_Type.tp_as_number->nb_bool(PyTuple_GET_ITEM(record, 4))};
    memcpy(head.oid, PyBytes_AS_STRING(PyTuple_GET_ITEM(record, 0)), 8);
    char *part = out + sizeof head;
    for (int i = 0; i < 3; part += head.size[i++]) {
        head.size[i] = (uint32_t)PyBytes_GET_SIZE(PyTuple_GET_ITEM(record, i + 1));
        memcpy(part, PyBytes_AS_STRING(PyTuple_GET_ITEM(record, i + 1)), head.size[i]);
    }
    memcpy(out, &head, sizeof head);
    return part;
}

static PyObject *pack_changes(PyObject *Py_UNUSED(module), PyObject *list)
{
    if (!PyList_Check(list))
        return PyErr_Format(PyExc_TypeError, "pack_changes takes a list");
    Py_ssize_t records = PyList_GET_SIZE(list), size = records * (Py_ssize_t)sizeof(odb_change);
    for (Py_ssize_t at = 0; at < records; at++) {
        PyObject *record = PyList_GET_ITEM(list, at);
        if (!is_record(record))
            return PyErr_Format(PyExc_ValueError, "item %zd is not a record", at);
        for (int i = 1; i < 4; i++)
            size += PyBytes_GET_SIZE(PyTuple_GET_ITEM(record, i));
    }
    PyObject *packed = PyBytes_FromStringAndSize(NULL, size);
    char *out = packed ? PyBytes_AS_STRING(packed) : NULL;
    for (Py_ssize_t at = 0; out && at < records; at++)
        out = pack(out, PyList_GET_ITEM(list, at));
    return packed;
}

/* The module */

static PyObject *import_from(const char *module_name, const char *name)
{
    PyObject *module = PyImport_ImportModule(module_name);
    PyObject *value = module ? PyObject_GetAttrString(module, name) : NULL;
    Py_XDECREF(module);
    return value;
}

static const odb_log_functions *import_functions(void)
{
    PyObject *lib = import_from("objdb._native", "lib");
    PyObject *address = lib ? PyObject_CallMethod(lib, "odb_functions_address", NULL) : NULL;
    const odb_log_functions *table = address ? PyLong_AsVoidPtr(address) : NULL;
    Py_XDECREF(address);
    Py_XDECREF(lib);
    return table;
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "objdb.storage.log.native",
    .m_size = -1,
    .m_methods = (PyMethodDef[]){
        {"read_commits", (PyCFunction)(void (*)(void))read_commits, METH_FASTCALL, NULL},
        {"recent_write_sets", (PyCFunction)(void (*)(void))recent_write_sets, METH_FASTCALL, NULL},
        {"pack_changes", pack_changes, METH_O, NULL},
        {0},
    },
};

PyMODINIT_FUNC PyInit_native(void)
{
    if (!(odb_functions = import_functions()) || !(odb_ffi = import_from("objdb._native", "ffi")) ||
        !(record_type = (PyTypeObject *)import_from("objdb.storage.values", "Record")))
        return NULL;
    snapshot_class = (PyTypeObject *)Py_NewRef(&odb_snapshot_type);
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddType(module, &odb_snapshot_type) ||
                   PyModule_AddType(module, &odb_attachment_type) ||
                   PyModule_AddType(module, &odb_oid_queue_type) ||
                   PyModule_AddType(module, &odb_references_type) ||
                   PyModule_AddType(module, &odb_shared_memory_type)))
        Py_CLEAR(module);
    return module;
}
