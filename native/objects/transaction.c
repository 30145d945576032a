/* The base of transactions/transaction.py's Transaction: its state, and the steps that every one
 * takes. No interrupt can split a step, except where it calls a method of Python's. */
#include "objects.h"

/* The numbers of transactions/states.py. */
enum { NEW = 1, LOCKING, ACTIVE, PREPARED, STORING, COMMITTED, ABORTED, CONFLICTED, STATES };

static PyObject *states[STATES];
static unsigned legal_steps[STATES];

static int number_of(PyObject *state)
{
    long number = PyLong_AsLong(state);
    if (number >= NEW && number < STATES)
        return (int)number;
    PyErr_Format(PyExc_ValueError, "%R is not a state", state);
    return -1;
}

FUNCTION(allow_step)
{
    EXPECT("II");
    int source = number_of(args[0]), target = source < 0 ? -1 : number_of(args[1]);
    if (target < 0)
        return NULL;
    legal_steps[source] |= 1u << target;
    Py_XSETREF(states[source], Py_NewRef(args[0]));
    Py_XSETREF(states[target], Py_NewRef(args[1]));
    Py_RETURN_NONE;
}

PyMethodDef odb_transaction_functions[] = {EXPORT(allow_step), {0}};

/* Returns whether that was a legal step. */
static int go_to(Transaction *self, int target)
{
    if (!(legal_steps[self->state_number] >> target & 1))
        return 0;
    self->state_number = target;
    return !odb_set_field(&self->state, Py_NewRef(states[target]));
}

METHOD(Transaction, step)
{
    EXPECT("I");
    int target = number_of(args[0]);
    return target < 0 ? NULL : PyBool_FromLong(go_to(self, target));
}

int odb_transaction_is_open(Transaction *self)
{
    return IS_SET(self->workspace) && odb_is_open(self->workspace);
}

/* Call the method with the error that is set, and then raise that again. */
static int handle_error(Transaction *self, PyObject *method)
{
    PyObject *error = odb_take_error();
    if (!odb_done(PyObject_CallMethodOneArg((PyObject *)self, method, error)))
        PyErr_Restore(Py_NewRef(Py_TYPE(error)), Py_NewRef(error), PyException_GetTraceback(error));
    Py_DECREF(error);
    return -1;
}

/* The beginning */

/* Tell the workspace which attributes are indexed. The cache knows, until the catalogue changes. */
static int watch_indexes(Transaction *self, Workspace *workspace)
{
    PyObject *summary = Py_XNewRef(PyDict_GetItemWithError(workspace->cache->summary, NAME("watch")));
    if (!summary && !(summary = CALL_METHOD(self, "_summarize", workspace)))
        return -1;
    PyObject *guard, *names, *classes;
    int is_whole = PyArg_UnpackTuple(summary, "summary", 3, 3, &guard, &names, &classes);
    if (is_whole) {
        odb_set_field(&workspace->guard, Py_NewRef(guard));
        odb_set_field(&workspace->watched_names, Py_NewRef(names));
        odb_set_field(&workspace->watched_classes, Py_NewRef(classes));
    }
    Py_DECREF(summary);
    return is_whole ? 0 : -1;
}

static int begin_at(Transaction *self, PyObject *snapshot, int of_the_past)
{
    int writable = !self->read_only && self->pool->writable;
    PyObject *lent = CALL_METHOD(self->pool, "lend", self->handle, snapshot,
                                 writable ? Py_True : Py_False, of_the_past ? Py_True : Py_False);
    if (!lent || odb_check_arguments(&lent, 1, "w")) {
        Py_XDECREF(lent);
        return -1;
    }
    odb_set_field(&self->workspace, lent);
    odb_set_field(&self->reads, Py_NewRef(self->workspace->reads));
    if (self->read_only && odb_set_field(&self->id, PyObject_GetAttr(snapshot, NAME("id"))))
        return -1;
    go_to(self, ACTIVE);
    Py_INCREF(lent);
    int failed = writable && watch_indexes(self, (Workspace *)lent);
    Py_DECREF(lent);
    return failed ? handle_error(self, NAME("abort_for")) : 0;
}

static int begin(Transaction *self, PyObject *at, PyObject *given)
{
    static unsigned noticed = UINT_MAX;
    unsigned forks = odb_fork_count;
    if (noticed != forks && odb_done(CALL_METHOD(self, "_notice_fork")))
        return -1;
    noticed = forks;
    PyObject *snapshot = IS_SET(given) ? Py_NewRef(given) : CALL_METHOD(self->pool->storage, "snapshot", at);
    int status = snapshot ? begin_at(self, snapshot, IS_SET(at)) : -1;
    Py_XDECREF(snapshot);
    return status;
}

METHOD(Transaction, take_snapshot)
{
    EXPECT("O");
    if (!IS_SET(self->pool))
        return PyErr_Format(PyExc_TypeError, "get a transaction from a Database");
    return odb_none_unless(begin(self, Py_None, args[0]));
}

static int initialize(Transaction *self, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"handle", "read_only", "serializable", "exclusive", "note", "at",
                            "has_result", "begins_later", NULL};
    PyObject *handle, *note = Py_None, *at = Py_None, *pool;
    int read_only = 0, serializable = 1, exclusive = 0, has_result = 0, begins_later = 0;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O|pppOOpp:Transaction", names, &handle, &read_only,
                                     &serializable, &exclusive, &note, &at, &has_result, &begins_later))
        return -1;
    if (!(pool = PyObject_GetAttr(handle, NAME("pool"))) ||
        !PyObject_TypeCheck(pool, &odb_pool_type) || self->state_number || !states[NEW]) {
        Py_XDECREF(pool);
        PyErr_SetString(PyExc_TypeError, "get a transaction from a Database");
        return -1;
    }
    odb_set_field(&self->pool, pool);
    odb_set_field(&self->handle, Py_NewRef(handle));
    odb_set_field(&self->commit_note, Py_NewRef(note));
    odb_set_field(&self->state, Py_NewRef(states[self->state_number = NEW]));
    self->read_only = (char)read_only;
    self->serializable = (char)serializable;
    self->exclusive = (char)exclusive;
    self->has_result = (char)has_result;
    /* A snapshot that is dropped needs no end: it lasts as long as any of its objects. */
    self->base.needs_finalizing = !read_only;
    return exclusive || begins_later ? 0 : begin(self, at, Py_None);
}

/* Using it */

static PyObject *use_workspace(Transaction *self)
{
    if (self->exclusive && (self->state_number == NEW || self->state_number == ACTIVE) &&
        odb_done(CALL_METHOD(self, "_use_lock")))
        return NULL;
    if (IS_SET(self->locks) && self->state_number == ACTIVE &&
        odb_done(CALL_METHOD(self->locks, "assign_to_caller")))
        return NULL;
    if (self->state_number == ACTIVE && IS_SET(self->workspace)) {
        Workspace *workspace = (Workspace *)Py_NewRef(self->workspace);
        int failed = odb_add_user(workspace);
        if (!failed && odb_is_open(workspace))
            return (PyObject *)workspace;
        Py_DECREF(workspace);
        if (failed)
            return NULL;
    }
    return CALL_METHOD(self, "refuse_use");
}

METHOD(Transaction, use)
{
    EXPECT("");
    return use_workspace(self);
}

static PyObject *get_root(PyObject *self, void *closure UNUSED)
{
    Workspace *workspace = (Workspace *)use_workspace((Transaction *)self);
    if (!workspace)
        return NULL;
    Cache *cache = workspace->cache;
    PyObject *root = IS_SET(cache->root) ? Py_NewRef(cache->root) : CALL_METHOD(cache, "load_root");
    Py_DECREF(workspace);
    return root;
}

static PyObject *get_is_open(PyObject *self, void *closure UNUSED)
{
    return PyBool_FromLong(odb_transaction_is_open((Transaction *)self));
}

/* The commit */

static int stage_simply(Transaction *self, Workspace *workspace)
{
    if (IS_SET(workspace->failure) || IS_SET(workspace->undo_log) || IS_SET(workspace->spill) ||
        IS_SET(self->highest_id))
        return 0;
    if (!workspace->writable) {
        int has_changes = odb_has_suspects(workspace->cache);
        return has_changes < 0 ? -1 : !has_changes && !PyDict_GET_SIZE(workspace->unprepared) &&
                                      !PyDict_GET_SIZE(workspace->registered);
    }
    workspace->is_spilling_paused = 1;
    int is_staged = odb_stage_if_simple(workspace);
    if (is_staged <= 0 || IS_SET(workspace->failure))
        return is_staged < 0 ? -1 : 0;
    PyObject *written, *writers;
    if (PyList_SetSlice(workspace->users, 0, PY_SSIZE_T_MAX, NULL) ||
        odb_write_set(workspace, &written, &writers))
        return -1;
    odb_set_field(&self->writers, Py_NewRef(PyList_GET_SIZE(written) ? writers : Py_None));
    Py_DECREF(writers);
    return !odb_set_field(&self->written, written);
}

METHOD(Transaction, stage_if_simple)
{
    EXPECT("");
    Workspace *workspace = (Workspace *)use_workspace(self);
    if (!workspace)
        return NULL;
    int is_staged = stage_simply(self, workspace);
    Py_DECREF(workspace);
    return is_staged < 0 ? NULL : PyBool_FromLong(is_staged && go_to(self, PREPARED));
}

METHOD(Transaction, propose)
{
    EXPECT("CCO");
    if (!odb_transaction_is_open(self) || !self->serializable || self->exclusive ||
        IS_SET(self->locks) || !PyList_Check(self->writers) || PyList_GET_SIZE(self->writers))
        Py_RETURN_NONE;
    Workspace *workspace = (Workspace *)Py_NewRef(self->workspace);
    PyObject *proposal = odb_propose(workspace, self->handle, self->commit_note,
                                     (PyTypeObject *)args[0], (PyTypeObject *)args[1], args[2]);
    Py_DECREF(workspace);
    return proposal;
}

/* The end */

static int note_commit(Transaction *self)
{
    if (IS_SET(self->id) || !IS_SET(self->commit_lock))
        return 0;
    PyObject *id = PyObject_GetAttr(self->commit_lock, NAME("commit_id"));
    if (!id || !PyObject_IsTrue(id))
        return odb_done(id);
    odb_set_field(&self->id, id);
    return odb_count(self->handle, NAME("commits"), 1);
}

METHOD(Transaction, _note_commit)
{
    EXPECT("");
    return odb_none_unless(note_commit(self));
}

static int give_back(Transaction *self)
{
    Workspace *workspace = self->workspace;
    if (!IS_SET(workspace) || self->base.needs_finalizing)
        return 0;
    self->workspace = (Workspace *)Py_NewRef(Py_None);
    int status = odb_take_back(self->pool, workspace->cache);
    Py_DECREF(workspace);
    return status;
}

METHOD(Transaction, give_back_cache)
{
    EXPECT("");
    return odb_none_unless(give_back(self));
}

static int end_workspace(Transaction *self, Workspace *workspace)
{
    int has_committed = self->state_number == COMMITTED;
    int has_stored = has_committed && IS_SET(self->id) && !self->read_only;
    /* A commit that went straight to the storage has left it no lock to release. */
    int has_more = IS_SET(self->locks) || IS_SET(self->committer) ||
                   (IS_SET(self->commit_lock) && !has_stored);
    if (has_more && odb_done(CALL_METHOD(self, "_release")))
        return -1;
    if (!IS_SET(workspace))
        return 0;
    if (has_stored)
        return odb_end_committed(workspace, self->commit_lock);
    return has_committed ? odb_end_workspace(workspace) : odb_done(CALL_METHOD(workspace, "abort"));
}

static int clean_up(Transaction *self)
{
    Workspace *workspace = (Workspace *)Py_NewRef(self->workspace);
    int failed = end_workspace(self, workspace);
    if (failed && IS_SET(workspace)) {
        PyObject *type, *error, *trace;
        PyErr_Fetch(&type, &error, &trace);
        workspace->cache->reusable = 0;
        if (odb_end_workspace(workspace))
            PyErr_Clear();
        PyErr_Restore(type, error, trace);
    }
    Py_DECREF(workspace);
    if (failed)
        return -1;
    odb_set_field(&self->committer, Py_NewRef(Py_None));
    odb_set_field(&self->writers, Py_NewRef(Py_None));
    self->base.needs_finalizing = 0;
    return self->has_result ? 0 : give_back(self);
}

METHOD(Transaction, _clean_up)
{
    EXPECT("");
    return odb_none_unless(clean_up(self));
}

METHOD(Transaction, finish)
{
    EXPECT("");
    if (note_commit(self))
        return NULL;
    return go_to(self, COMMITTED) ? odb_none_unless(clean_up(self)) : CALL_METHOD(self, "refuse_use");
}

METHOD(Transaction, __enter__)
{
    EXPECT("");
    if (!odb_done(use_workspace(self)) && (self->read_only || !odb_enter_block(self)))
        return Py_NewRef(self);
    if (PyErr_ExceptionMatches(PyExc_KeyboardInterrupt))
        handle_error(self, NAME("abort_for")); /* __exit__ will not be called */
    return NULL;
}

static PyMethodDef methods[] = {
    EXPORT(step),    EXPORT(take_snapshot), EXPORT(use),       EXPORT(stage_if_simple),
    EXPORT(propose), EXPORT(_note_commit),  EXPORT(_clean_up), EXPORT(give_back_cache),
    EXPORT(finish),  EXPORT(__enter__),     {0}};
static PyGetSetDef properties[] = {
    {"root", get_root, NULL, "Whatever can be reached from here is stored.", NULL},
    {"is_open", get_is_open, NULL, NULL, NULL},
    {0}};
static PyMemberDef members[] = {
    FIXED_FIELD(Transaction, state),        FIXED_FIELD(Transaction, handle),
    FIXED_FIELD(Transaction, pool),         FIELD(Transaction, commit_note),
    FIELD(Transaction, commit_lock),        FIELD(Transaction, committer),
    FIELD(Transaction, locks),              PRIVATE_FIELD(Transaction, reads),
    PRIVATE_FIELD(Transaction, written),    PRIVATE_FIELD(Transaction, writers),
    PRIVATE_FIELD(Transaction, id),         PRIVATE_FIELD(Transaction, highest_id),
    {"_workspace", T_OBJECT_EX, offsetof(Transaction, workspace), READONLY, NULL},
    FLAG(Transaction, read_only),           FLAG(Transaction, serializable),
    FLAG(Transaction, exclusive),           {0}};

PyTypeObject odb_transaction_type = {
    RECORD_TYPE(Transaction, "TransactionBase", members),
    .tp_base = &odb_finalized_type,
    .tp_init = (initproc)initialize,
    .tp_methods = methods,
    .tp_getset = properties,
};
