/* The base of storage/log/shared_log.py's SharedLog: the steps that every transaction takes.
 * Through cffi, passing their arguments would cost more than they do. */
#include "records.h"

typedef struct {
    PyObject_HEAD
    PyObject *attached; /* a Session and a LogFile, which keep these two alive; or None */
    PyObject *latest;   /* the last snapshot that was given out, or None */
    odb_session *session;
    odb_log *log;
} Attachment;

static int unpack(PyObject *attached, odb_session **session, odb_log **log)
{
    if (!PyTuple_CheckExact(attached) || PyTuple_GET_SIZE(attached) != 2) {
        PyErr_SetString(PyExc_TypeError, "expected a session and a file");
        return 0;
    }
    return (*session = odb_address_of(PyTuple_GET_ITEM(attached, 0))) &&
           (*log = odb_address_of(PyTuple_GET_ITEM(attached, 1)));
}

static PyObject *get_attached(PyObject *self, void *Py_UNUSED(closure))
{
    PyObject *attached = ((Attachment *)self)->attached;
    return Py_NewRef(attached ? attached : Py_None);
}

static int set_attached(PyObject *object, PyObject *attached, void *Py_UNUSED(closure))
{
    Attachment *self = (Attachment *)object;
    odb_session *session = NULL;
    odb_log *log = NULL;
    if (attached && attached != Py_None && !unpack(attached, &session, &log))
        return -1;
    self->session = session;
    self->log = log;
    Py_XSETREF(self->attached, Py_XNewRef(attached));
    return 0;
}

static PyObject *snapshot(Attachment *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
    if (count + (names ? PyTuple_GET_SIZE(names) : 0) > 1)
        return PyErr_Format(PyExc_TypeError, "snapshot takes one argument at most");
    PyObject *at = count || names ? args[0] : Py_None;
    Snapshot *latest = (Snapshot *)self->latest;
    if (at == Py_None && self->log && latest && PyObject_TypeCheck(latest, &odb_snapshot_type) &&
        latest->log == self->log) {
        /* In this order, or the commit may be another file's. */
        uint64_t visible = LOAD(self->session->shared->visible);
        if (LOAD(self->session->shared->generation) == self->log->generation) {
            if (visible == latest->at)
                return Py_NewRef(latest);
            if (visible <= LOAD(self->log->tip.id)) {
                PyObject *file = Py_NewRef(latest->file); /* the collector may run, and any code */
                PyObject *newer = odb_snapshot_of(file, visible);
                Py_DECREF(file);
                if (newer)
                    Py_SETREF(self->latest, Py_NewRef(newer));
                return newer;
            }
        }
    }
    return PyObject_CallMethodOneArg((PyObject *)self, NAME("_find_snapshot"), at);
}

static PyObject *appended(Attachment *self, PyObject *Py_UNUSED(nothing))
{
    if (self->session)
        return PyLong_FromUnsignedLongLong(LOAD(self->session->shared->appended));
    PyObject *newest = PyObject_CallMethodNoArgs((PyObject *)self, NAME("_appended"));
    if (newest)
        Py_SETREF(newest, PyObject_GetAttr(newest, NAME("id")));
    return newest;
}

static int set_number(PyObject *object, PyObject *name, uint64_t number)
{
    PyObject *value = PyLong_FromUnsignedLongLong(number);
    int failed = !value || PyObject_SetAttr(object, name, value);
    Py_XDECREF(value);
    return failed;
}

/* No Python code runs, so no interrupt can come between the commit and this. */
static int note_outcome(Attachment *self, PyObject *file, PyObject *lock, const odb_outcome *outcome)
{
    if (set_number(lock, NAME("commit_id"), outcome->id) ||
        set_number(lock, NAME("parent"), outcome->parent))
        return -1;
    PyObject *made = odb_snapshot_of(file, outcome->id);
    int failed = !made || PyObject_SetAttr(lock, NAME("snapshot"), made);
    if (made)
        Py_XSETREF(self->latest, made);
    return -failed;
}

static int to_span(PyObject *given, odb_span *span)
{
    char *data = "";
    Py_ssize_t size = 0;
    if (given != Py_None && PyBytes_AsStringAndSize(given, &data, &size))
        return 0;
    *span = (odb_span){data, (size_t)size};
    return 1;
}

enum { SINCE, READS, RECORDS, NOTE, DETAIL, LOCKS_SEEN, PROPOSAL_FIELDS };

/* (attached, lock, proposal, changes, flags, wait_ms). See native.pyi. */
static PyObject *append(Attachment *self, PyObject *const *args, Py_ssize_t count)
{
    if (count != 6 || !PyTuple_Check(args[2]) || PyTuple_GET_SIZE(args[2]) != PROPOSAL_FIELDS)
        return PyErr_Format(PyExc_TypeError, "_append takes 6 arguments, the third a Proposal");
    PyObject *lock = args[1], **proposal = &PyTuple_GET_ITEM(args[2], 0);
    odb_session *session;
    odb_log *log;
    odb_span reads, changes, note = {0}, detail;
    uint64_t since, flags, wait_ms, locks_seen = 0, changes_fd = UINT64_MAX;
    int is_in_file = PyLong_Check(args[3]);
    Py_ssize_t records = PyObject_Length(proposal[RECORDS]); /* may run Python code */
    if (records < 0 || !unpack(args[0], &session, &log) || !odb_to_number(proposal[SINCE], &since) ||
        !odb_to_number(args[4], &flags) || !odb_to_number(args[5], &wait_ms) ||
        !to_span(proposal[READS], &reads) || !to_span(proposal[DETAIL], &detail) ||
        !to_span(is_in_file ? Py_None : args[3], &changes) ||
        (is_in_file && !odb_to_number(args[3], &changes_fd)) ||
        (proposal[LOCKS_SEEN] != Py_None && !odb_to_number(proposal[LOCKS_SEEN], &locks_seen)))
        return NULL;
    flags |= (proposal[READS] == Py_None ? ODB_READ_ALL : 0) |
             (proposal[LOCKS_SEEN] == Py_None ? ODB_PAST_LOCKS : 0);
    PyObject *text = proposal[NOTE] == Py_None
                         ? Py_NewRef(Py_None)
                         : PyUnicode_AsEncodedString(proposal[NOTE], "utf-8", "surrogatepass");
    if (!text)
        return NULL;
    to_span(text, &note);

    odb_outcome outcome = {0};
    int status, error_number;
    Py_BEGIN_ALLOW_THREADS
    status = odb_functions->commit(session, log, (uintptr_t)lock, (uint32_t)wait_ms, (int)flags, since,
                                   locks_seen, reads.data, reads.size, (size_t)records, changes.data,
                                   changes.size, (int)changes_fd, note.data, note.size, detail.data,
                                   detail.size, &outcome);
    error_number = errno;
    Py_END_ALLOW_THREADS
    Py_DECREF(text);
    if (outcome.id && note_outcome(self, PyTuple_GET_ITEM(args[0], 1), lock, &outcome))
        return NULL;
    if (status == ODB_UNKNOWN && set_number(odb_ffi, NAME("errno"), (uint64_t)error_number))
        return NULL;
    if (status == ODB_MISSING && set_number(lock, NAME("missing"), outcome.missing))
        return NULL;
    if (outcome.background_due)
        status = outcome.low_on_space ? ODB_LOW_ON_SPACE : ODB_BACKGROUND_DUE;
    return PyLong_FromLong(status);
}

static int traverse(Attachment *self, visitproc visit, void *arg)
{
    Py_VISIT(self->attached);
    Py_VISIT(self->latest);
    return 0;
}

static int clear(Attachment *self)
{
    Py_CLEAR(self->latest);
    return set_attached((PyObject *)self, NULL, NULL);
}

static void dealloc(Attachment *self)
{
    PyObject_GC_UnTrack(self);
    clear(self);
    Py_TYPE(self)->tp_free(self);
}

PyTypeObject odb_attachment_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.storage.log.native.Attachment",
    .tp_basicsize = sizeof(Attachment),
    .tp_flags = Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,
    .tp_new = PyType_GenericNew,
    .tp_traverse = (traverseproc)traverse,
    .tp_clear = (inquiry)clear,
    .tp_dealloc = (destructor)dealloc,
    .tp_methods = (PyMethodDef[]){
        {"snapshot", (PyCFunction)(void (*)(void))snapshot, METH_FASTCALL | METH_KEYWORDS, NULL},
        {"appended", (PyCFunction)(void (*)(void))appended, METH_NOARGS, NULL},
        {"_append", (PyCFunction)(void (*)(void))append, METH_FASTCALL, NULL},
        {0},
    },
    .tp_members = (PyMemberDef[]){{"_latest", T_OBJECT, offsetof(Attachment, latest), 0, NULL}, {0}},
    .tp_getset = (PyGetSetDef[]){{"_attached", get_attached, set_attached, NULL, NULL}, {0}},
};
