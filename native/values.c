/* Records and commits to and from Python values; objdb/storage/log/native.py describes the calls.
 *
 * Giving up the GIL costs more than a read from the page cache, and much more when another thread
 * takes it. So each read is first tried in a hurry, holding the GIL, and only then patiently. */
#include "builtins.h"

#include "internal.h"

enum { HURRIED_READS = 16, MAX_IDLE = 16, BATCH = 64 << 10, LARGE = 1 << 20 };

typedef struct {
    odb_log *log;
    odb_cursor *cursor;
    uint64_t wanted; /* an oid, or the offset of a commit */
    uint64_t since, until, next;
    odb_buffer found;
} request;

static odb_cursor *idle[MAX_IDLE]; /* guarded by the GIL */
static int idle_count;

static int number(PyObject *given, uint64_t *value)
{
    *value = PyLong_AsUnsignedLongLong(given);
    return *value != UINT64_MAX || !PyErr_Occurred();
}

static int begin(request *job, PyObject *address)
{
    if (!(job->log = PyLong_AsVoidPtr(address)))
        return 0;
    job->cursor = idle_count ? idle[--idle_count] : odb_cursor_new();
    if (!job->cursor)
        PyErr_NoMemory();
    return job->cursor != NULL;
}

static PyObject *end(request *job, int status, PyObject *result)
{
    if (idle_count < MAX_IDLE && job->cursor->joined.capacity <= LARGE)
        idle[idle_count++] = job->cursor;
    else
        odb_cursor_free(job->cursor);
    odb_buffer_free(&job->found);
    return status ? PyLong_FromLong(status) : result;
}

static int run(int (*step)(request *), request *job)
{
    if (job->log->abandoned)
        return ODB_CLOSED;
    job->cursor->hurry = HURRIED_READS;
    int status = step(job);
    job->cursor->hurry = 0;
    if (status > 0 || status == -EAGAIN) { /* a hurried read may even come back short */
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

static int find_record(request *job)
{
    return odb_log_version(job->log, job->cursor, job->wanted, job->until);
}

BUILTIN(read_record)
{
    if (!odb_expect(args, count, "OBOC"))
        return NULL;
    PyTypeObject *type = (PyTypeObject *)args[3];
    if (PyBytes_GET_SIZE(args[1]) != 8 || !PyType_IsSubtype(type, &PyTuple_Type))
        return PyErr_Format(PyExc_ValueError, "an oid has 8 bytes, and a record is a tuple");
    request job = {.wanted = odb_oid_number(PyBytes_AS_STRING(args[1]))};
    if (!number(args[2], &job.until) || !begin(&job, args[0]))
        return NULL;
    int status = run(find_record, &job);
    PyObject *record = status ? NULL : entry_value(type, Py_NewRef(args[1]), &job.cursor->entry);
    return end(&job, status, record);
}

static int keep(odb_buffer *found, const odb_entry *commit)
{
    TRY(odb_buffer_add(found, commit, sizeof *commit));
    for (int i = 0; i < 3; i++)
        TRY(odb_buffer_add(found, commit->part[i], commit->size[i]));
    return ODB_OK;
}

/* Walk back from the wanted offset, or else from the tip, until the batch is full. */
static int find_commits(request *job)
{
    const odb_entry *commit = &job->cursor->entry;
    odb_tip tip;
    job->found.size = 0;
    TRY(odb_log_aim(job->log, job->cursor, &tip));
    for (job->next = job->wanted ? job->wanted : tip.commit_at;
         job->next && job->found.size < BATCH;
         job->next = commit->parent > job->since ? commit->previous : 0) {
        TRY(odb_cursor_read(job->cursor, job->next));
        if (commit->type != ODB_COMMIT)
            return odb_damaged(job->next);
        if (commit->id > job->since && commit->id <= job->until)
            TRY(keep(&job->found, commit));
    }
    return ODB_OK;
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

BUILTIN(read_commits)
{
    request job = {0};
    if (!odb_expect(args, count, "OOOO") || !number(args[1], &job.wanted) ||
        !number(args[2], &job.since) || !number(args[3], &job.until) || !begin(&job, args[0]))
        return NULL;
    int status = run(find_commits, &job);
    unsigned long long next = job.next;
    return end(&job, status, status ? NULL : Py_BuildValue("NK", commit_values(&job.found), next));
}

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

BUILTIN(pack_changes)
{
    if (!odb_expect(args, count, "L"))
        return NULL;
    Py_ssize_t records = PyList_GET_SIZE(args[0]), size = records * (Py_ssize_t)sizeof(odb_change);
    for (Py_ssize_t at = 0; at < records; at++) {
        PyObject *record = PyList_GET_ITEM(args[0], at);
        if (!is_record(record))
            return PyErr_Format(PyExc_ValueError, "item %zd is not a record", at);
        for (int i = 1; i < 4; i++)
            size += PyBytes_GET_SIZE(PyTuple_GET_ITEM(record, i));
    }
    PyObject *packed = PyBytes_FromStringAndSize(NULL, size);
    char *out = packed ? PyBytes_AS_STRING(packed) : NULL;
    for (Py_ssize_t at = 0; out && at < records; at++)
        out = pack(out, PyList_GET_ITEM(args[0], at));
    return packed;
}

/* `module` is the id() of a module. */
int odb_add_log_functions(uintptr_t module)
{
    static PyMethodDef functions[] = {
        FASTCALL(read_record), FASTCALL(read_commits), FASTCALL(pack_changes), {0}};
    PyGILState_STATE gil = PyGILState_Ensure();
    int failed = PyModule_AddFunctions((PyObject *)module, functions);
    PyErr_Clear();
    PyGILState_Release(gil);
    return failed;
}
