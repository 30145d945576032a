/* The base of objects/workspace.py's Workspace: one transaction's state, and who may write. */
#include "objects.h"

PyObject *odb_new_workspace(PyTypeObject *type, Cache *cache, int writable)
{
    if (!PyType_IsSubtype(type, &odb_workspace_type))
        return PyErr_Format(PyExc_TypeError, "%R is not a class of workspaces", type);
    Workspace *self = (Workspace *)odb_new_fields(type, NULL, NULL);
    if (!self)
        return NULL;
    odb_set_field(&self->cache, Py_NewRef(cache));
    self->writable = self->records_keys = (char)writable;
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

static PyObject *new_workspace(PyTypeObject *type, PyObject *args, PyObject *keywords UNUSED)
{
    PyObject **given = &PyTuple_GET_ITEM(args, 0);
    if (odb_check_arguments(given, PyTuple_GET_SIZE(args), "cO"))
        return NULL;
    return odb_new_workspace(type, (Cache *)given[0], given[1] == Py_True);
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
    return IS_SET(workspace) && workspace->writable && odb_is_open(workspace) &&
           is_user(workspace, actor) && !odb_is_interrupted(cache->lock);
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

/* Returns 1 if all is staged. */
int odb_stage_if_simple(Workspace *self)
{
    Cache *cache = self->cache;
    if (odb_acquire(cache->lock))
        return -1;
    int left = odb_has_suspects(cache);
    if (!left)
        left = PyDict_GET_SIZE(self->unprepared) || PyDict_GET_SIZE(self->watched_changes) ||
               IS_SET(self->observer);
    if (!left && !(left = odb_stage_constants(self)))
        left = PyDict_GET_SIZE(self->registered) != 0;
    odb_release(cache->lock);
    return left < 0 ? -1 : !left;
}

static int note_writer(PyObject *participant, PyObject *oid, PyObject *oids, PyObject *writers)
{
    PyObject *has_writes = PyObject_GetAttr(participant, NAME("has_writes"));
    Py_XDECREF(has_writes);
    if (has_writes != Py_True)
        return has_writes ? 0 : -1;
    return PyList_Append(oids, oid) || PyList_Append(writers, participant);
}

int odb_write_set(Workspace *self, PyObject **oids, PyObject **writers)
{
    if (odb_acquire(self->cache->lock))
        return -1;
    *oids = PyList_New(0);
    *writers = PyList_New(0);
    PyObject *oid, *value;
    int failed = !*oids || !*writers;
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->staged, &at, &oid, &value);)
        failed = !((Layout *)PyTuple_GET_ITEM(value, 1))->is_node && PyList_Append(*oids, oid);
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->participants, &at, &oid, &value);)
        failed = !odb_idle_tracker(value) && note_writer(value, oid, *oids, *writers);
    odb_release(self->cache->lock);
    if (failed) {
        Py_CLEAR(*oids);
        Py_CLEAR(*writers);
    }
    return -failed;
}

METHOD(Workspace, write_set)
{
    EXPECT("");
    PyObject *oids, *writers;
    return odb_write_set(self, &oids, &writers) ? NULL : Py_BuildValue("NN", oids, writers);
}

static int add_oid(ReadSet *reads, PyObject *oid)
{
    return odb_check_arguments(&oid, 1, "8") || odb_read_set_add(reads, oid);
}

static int add_head(ReadSet *reads, PyObject *participant)
{
    if (!PyObject_TypeCheck(participant, &odb_tracker_type)) {
        PyErr_SetString(PyExc_TypeError, "a participant derives from TrackerBase");
        return -1;
    }
    Tracker *tracker = (Tracker *)participant;
    return tracker->is_new ? 0 : add_oid(reads, tracker->head_oid);
}

/* Add what is validated under any isolation. */
int odb_add_relied_on(Workspace *self, ReadSet *reads, PyObject *participants)
{
    PyObject *oid, *staged;
    int failed = (IS_SET(self->guard) && add_oid(reads, self->guard)) ||
                 (IS_SET(self->relied_on) && (odb_check_arguments(&self->relied_on, 1, "r") ||
                                              odb_read_set_update(reads, (ReadSet *)self->relied_on)));
    for (Py_ssize_t at = 0; !failed && PyDict_Next(self->staged, &at, &oid, &staged);)
        failed = !PyDict_Contains(self->new_objects, oid) && odb_read_set_add(reads, oid);
    for (Py_ssize_t i = 0; !failed && i < PyList_GET_SIZE(participants); i++)
        failed = add_head(reads, PyList_GET_ITEM(participants, i));
    return -failed;
}

METHOD(Workspace, add_relied_on)
{
    EXPECT("rL");
    return odb_none_unless(odb_add_relied_on(self, (ReadSet *)args[0], args[1]));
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

/* Leave the cache as it is between transactions. May be called twice. */
int odb_end_workspace(Workspace *self)
{
    /* They lead back here, and the cycle would keep the objects alive. */
    odb_set_field(&self->undo_log, Py_NewRef(Py_None));
    odb_set_field(&self->observer, Py_NewRef(Py_None));
    self->has_spilled |= IS_SET(self->spill);
    odb_set_field(&self->spill, Py_NewRef(Py_None));
    return self->cache->workspace == self ? odb_end(self->cache) : 0;
}

METHOD(Workspace, end)
{
    EXPECT("");
    return odb_none_unless(odb_end_workspace(self));
}

static void set_serials(Workspace *self, uint64_t commit_id)
{
    PyObject *oid, *staged;
    for (Py_ssize_t at = 0; PyDict_Next(self->staged, &at, &oid, &staged);) {
        PyObject *object = PyTuple_GET_ITEM(staged, 0);
        odb_set_serial((persistent *)object, commit_id);
        if ((PyObject *)Py_TYPE(object) != ((Layout *)PyTuple_GET_ITEM(staged, 1))->cls)
            self->cache->reusable = 0;
    }
}

/* Returns 1 if the attributes of the two are equal. */
static int have_equal(PyObject *first, PyObject *first_name, PyObject *second, PyObject *second_name)
{
    PyObject *one = PyObject_GetAttr(first, first_name);
    PyObject *other = one ? PyObject_GetAttr(second, second_name) : NULL;
    int are_equal = other ? PyObject_RichCompareBool(one, other, Py_EQ) : -1;
    Py_XDECREF(one);
    Py_XDECREF(other);
    return are_equal;
}

static int end_at(Workspace *self, PyObject *lock, PyObject *commit_id, PyObject *snapshot)
{
    set_serials(self, PyLong_AsUnsignedLongLongMask(commit_id));
    if ((IS_SET(self->spill) || self->has_bulk) && odb_done(CALL_METHOD(self, "_end_large", commit_id)))
        return -1;
    PyObject *held = self->cache->snapshot;
    int is_next = IS_SET(held) && IS_SET(snapshot) ? have_equal(held, NAME("id"), lock, NAME("parent")) : 0;
    if (is_next > 0)
        is_next = have_equal(held, NAME("lineage"), snapshot, NAME("lineage"));
    if (is_next <= 0)
        return is_next ? -1 : odb_done(CALL_METHOD(self, "_end_after_others", snapshot));
    odb_set_field(&self->cache->snapshot, Py_NewRef(snapshot));
    return odb_end_workspace(self);
}

/* The same, with the cache brought to the snapshot of the commit that was made with this lock. */
int odb_end_committed(Workspace *self, PyObject *lock)
{
    PyObject *commit_id = PyObject_GetAttr(lock, NAME("commit_id"));
    PyObject *snapshot = commit_id ? PyObject_GetAttr(lock, NAME("snapshot")) : NULL;
    int failed = !snapshot || PyObject_SetAttr(lock, NAME("snapshot"), Py_None) || /* would pin it */
                 odb_acquire(self->cache->lock);
    if (!failed) {
        failed = self->cache->workspace == self && end_at(self, lock, commit_id, snapshot);
        odb_release(self->cache->lock);
    }
    Py_XDECREF(snapshot);
    Py_XDECREF(commit_id);
    return -failed;
}

static PyObject *get_is_open(PyObject *self, void *closure UNUSED)
{
    return PyBool_FromLong(odb_is_open((Workspace *)self));
}

static PyMethodDef methods[] = {EXPORT(write_set), EXPORT(add_relied_on),
                                EXPORT(records), EXPORT(fates), EXPORT(end), {0}};
static PyGetSetDef properties[] = {{"is_open", get_is_open, NULL, NULL, NULL}, {0}};
static PyMemberDef members[] = {
    FIXED_FIELD(Workspace, cache),        FIXED_FIELD(Workspace, reads),
    FIXED_FIELD(Workspace, users),        FIXED_FIELD(Workspace, registered),
    FIXED_FIELD(Workspace, staged),       FIXED_FIELD(Workspace, new_objects),
    FIXED_FIELD(Workspace, participants), FIXED_FIELD(Workspace, unprepared),
    FIELD(Workspace, failure),            FLAG(Workspace, writable),
    FIELD(Workspace, watched_names),      FIELD(Workspace, watched_classes),
    FIELD(Workspace, observer),           FIXED_FIELD(Workspace, watched_changes),
    FIELD(Workspace, undo_log),           FIELD(Workspace, relied_on),
    FIELD(Workspace, guard),              FIELD(Workspace, digest),
    FLAG(Workspace, has_bulk),            FLAG(Workspace, has_spilled),
    FLAG(Workspace, is_spilling_paused),
    FLAG(Workspace, records_keys),        FIELD(Workspace, spill),
    {"countdown", T_INT, offsetof(Workspace, countdown), 0, NULL},
    {0}};

PyTypeObject odb_workspace_type = {
    RECORD_TYPE(Workspace, "WorkspaceBase", members),
    .tp_new = new_workspace,
    .tp_methods = methods,
    .tp_getset = properties,
};
