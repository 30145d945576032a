/* The base of objects/workspace.py's Workspace: one transaction's state, and who may write. */
#include "objects.h"

static PyObject *new_workspace(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    if (odb_check_arguments(&PyTuple_GET_ITEM(args, 0), PyTuple_GET_SIZE(args), "cO"))
        return NULL;
    Workspace *self = (Workspace *)odb_new_fields(type, args, keywords);
    if (!self)
        return NULL;
    odb_set_field(&self->cache, Py_NewRef(PyTuple_GET_ITEM(args, 0)));
    self->writable = self->records_keys = PyTuple_GET_ITEM(args, 1) == Py_True;
    self->forks = odb_fork_count;
    self->countdown = self->cache->stride;
    if (odb_set_field(&self->reads, PyType_GenericAlloc(&odb_read_set_type, 0)) ||
        odb_set_field(&self->users, PyList_New(0)) ||
        odb_set_field(&self->registered, PyDict_New()) ||
        odb_set_field(&self->staged, PyDict_New()) ||
        odb_set_field(&self->new_objects, PyDict_New()) ||
        odb_set_field(&self->participants, PyDict_New()) ||
        odb_set_field(&self->watched_changes, PyDict_New()) ||
        odb_set_field(&self->unprepared, PyDict_New()))
        Py_CLEAR(self);
    return (PyObject *)self;
}

/* After a fork the transaction is the parent's, so the child must not commit it too. */
static int is_open(Workspace *workspace)
{
    Cache *cache = workspace->cache;
    return cache->workspace == workspace && !cache->closed && workspace->forks == odb_fork_count;
}

static int is_user(Workspace *workspace, PyObject *actor)
{
    for (Py_ssize_t i = PyList_GET_SIZE(workspace->users); i--;)
        if (PyList_GET_ITEM(workspace->users, i) == actor)
            return 1;
    return 0;
}

int odb_may_write(Cache *cache, PyObject *actor)
{
    Workspace *workspace = cache->workspace;
    return IS_SET(workspace) && workspace->writable && is_open(workspace) &&
           is_user(workspace, actor);
}

int odb_add_user(Workspace *workspace)
{
    if (!workspace->writable)
        return 0;
    PyObject *actor = odb_current_actor();
    int failed = !actor || (!is_user(workspace, actor) && PyList_Append(workspace->users, actor));
    Py_XDECREF(actor);
    return -failed;
}

METHOD(Workspace, enter)
{
    EXPECT("");
    return odb_add_user(self) ? NULL : PyBool_FromLong(is_open(self));
}

METHOD(Workspace, stage_flat)
{
    EXPECT("");
    return odb_none_unless(odb_stage_flat(self));
}

METHOD(Workspace, stage_if_simple)
{
    EXPECT("");
    Cache *cache = self->cache;
    if (odb_acquire(cache->lock))
        return NULL;
    int left = odb_has_suspects(cache);
    if (!left)
        left = PyDict_GET_SIZE(self->unprepared) || PyDict_GET_SIZE(self->watched_changes) ||
               IS_SET(self->observer);
    if (!left && !(left = odb_stage_flat(self)))
        left = PyDict_GET_SIZE(self->registered) != 0;
    odb_release(cache->lock);
    return left < 0 ? NULL : PyBool_FromLong(!left);
}

static int note_writer(PyObject *participant, PyObject *oid, PyObject *oids, PyObject *writers)
{
    PyObject *has_writes = PyObject_GetAttr(participant, NAME("has_writes"));
    Py_XDECREF(has_writes);
    if (has_writes != Py_True)
        return has_writes ? 0 : -1;
    return PyList_Append(oids, oid) || PyList_Append(writers, participant);
}

METHOD(Workspace, write_set)
{
    EXPECT("");
    if (odb_acquire(self->cache->lock))
        return NULL;
    PyObject *oids = PyList_New(0), *writers = PyList_New(0), *oid, *value;
    int failed = !oids || !writers;
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->staged, &at, &oid, &value);)
        failed = !((Layout *)PyTuple_GET_ITEM(value, 1))->is_node && PyList_Append(oids, oid);
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->participants, &at, &oid, &value);)
        failed = !odb_idle_tracker(value) && note_writer(value, oid, oids, writers);
    odb_release(self->cache->lock);
    PyObject *result = failed ? NULL : PyTuple_Pack(2, oids, writers);
    Py_XDECREF(oids);
    Py_XDECREF(writers);
    return result;
}

static int add_head(ReadSet *reads, PyObject *participant)
{
    PyObject *is_new = PyObject_GetAttr(participant, NAME("is_new"));
    Py_XDECREF(is_new);
    if (is_new != Py_False)
        return is_new ? 0 : -1;
    PyObject *oid = PyObject_GetAttr(participant, NAME("head_oid"));
    int failed = !oid || odb_check_arguments(&oid, 1, "8") || odb_read_set_add(reads, oid);
    Py_XDECREF(oid);
    return failed;
}

METHOD(Workspace, add_writes_and_heads)
{
    EXPECT("rL");
    ReadSet *reads = (ReadSet *)args[0];
    PyObject *oid, *staged;
    int failed = 0;
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->staged, &at, &oid, &staged);)
        failed = !PyDict_GetItem(self->new_objects, oid) && odb_read_set_add(reads, oid);
    for (Py_ssize_t i = 0; !failed && i < PyList_GET_SIZE(args[1]); i++)
        failed = add_head(reads, PyList_GET_ITEM(args[1], i));
    return odb_none_unless(failed);
}

METHOD(Workspace, records)
{
    EXPECT("C");
    return odb_records(self, (PyTypeObject *)args[0]);
}

METHOD(Workspace, fates)
{
    EXPECT("O");
    return odb_fates(self, args[0]);
}

METHOD(Workspace, set_serials)
{
    EXPECT("I");
    uint64_t commit_id = PyLong_AsUnsignedLongLongMask(args[0]);
    PyObject *oid, *staged;
    int keeps_classes = 1;
    for (Py_ssize_t at = 0; PyDict_Next(self->staged, &at, &oid, &staged);) {
        PyObject *object = PyTuple_GET_ITEM(staged, 0);
        odb_set_serial((persistent *)object, commit_id);
        keeps_classes &= (PyObject *)Py_TYPE(object) == ((Layout *)PyTuple_GET_ITEM(staged, 1))->cls;
    }
    return PyBool_FromLong(keeps_classes);
}

static PyObject *get_is_open(PyObject *self, void *closure UNUSED)
{
    return PyBool_FromLong(is_open((Workspace *)self));
}

static PyMethodDef methods[] = {
    EXPORT(enter),   EXPORT(stage_flat),  EXPORT(stage_if_simple),      EXPORT(write_set),
    EXPORT(records), EXPORT(set_serials), EXPORT(add_writes_and_heads), EXPORT(fates), {0}};
static PyGetSetDef properties[] = {{"is_open", get_is_open, NULL, NULL, NULL}, {0}};
static PyMemberDef members[] = {
    FIXED_FIELD(Workspace, cache),        FIXED_FIELD(Workspace, reads),
    FIXED_FIELD(Workspace, users),        FIXED_FIELD(Workspace, registered),
    FIXED_FIELD(Workspace, staged),       FIXED_FIELD(Workspace, new_objects),
    FIXED_FIELD(Workspace, participants), FIXED_FIELD(Workspace, unprepared),
    FIELD(Workspace, failure),            FLAG(Workspace, writable),
    FIELD(Workspace, watched_names),      FIELD(Workspace, watched_classes),
    FIELD(Workspace, observer),           FIXED_FIELD(Workspace, watched_changes),
    FLAG(Workspace, records_keys),        FIELD(Workspace, spill),
    {"countdown", T_INT, offsetof(Workspace, countdown), 0, NULL},
    {0}};

PyTypeObject odb_workspace_type = {
    RECORD_TYPE(Workspace, "WorkspaceBase", members),
    .tp_new = new_workspace,
    .tp_methods = methods,
    .tp_getset = properties,
};
