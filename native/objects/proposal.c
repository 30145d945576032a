/* The short way to the storage, for a commit that has written only objects. If a later commit wrote
 * anything that it read, it takes the long way, where transactions/validation.py decides. */
#include "objects.h"

/* Add to one of the handle's counters. */
int odb_count(PyObject *handle, PyObject *name, Py_ssize_t amount)
{
    PyObject *counters = PyObject_GetAttr(handle, NAME("counters"));
    PyObject *count = counters ? PyObject_GetAttr(counters, name) : NULL;
    if (count)
        Py_SETREF(count, PyLong_FromLongLong(PyLong_AsLongLong(count) + amount));
    int failed = !count || PyErr_Occurred() || PyObject_SetAttr(counters, name, count);
    Py_XDECREF(count);
    Py_XDECREF(counters);
    return -failed;
}

static int is_disjoint(ReadSet *reads, PyObject *write_sets)
{
    if (!PyList_Check(write_sets))
        return 0;
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(write_sets); i++) {
        PyObject *written = PyList_GET_ITEM(write_sets, i);
        if (!PyBytes_Check(written) || odb_read_set_meets(reads, written))
            return 0;
    }
    return 1;
}

/* One round of pre-validation. Returns the commit up to which the reads are valid, or None. */
static PyObject *prevalidate(Cache *cache, PyObject *handle, ReadSet *reads)
{
    PyObject *since = PyObject_GetAttr(cache->snapshot, NAME("id"));
    PyObject *until = since ? CALL_METHOD(cache->storage, "appended") : NULL;
    int has_moved = until ? PyObject_RichCompareBool(until, since, Py_GT) : -1;
    PyObject *found = has_moved > 0 ? CALL_METHOD(cache->storage, "recent_write_sets", since, until) : NULL;
    PyObject *valid = has_moved ? NULL : since;
    if (found && !is_disjoint(reads, found))
        valid = Py_None;
    else if (found && !odb_count(handle, NAME("prevalidated"), PyList_GET_SIZE(found)))
        valid = until;
    Py_XINCREF(valid);
    Py_XDECREF(found);
    Py_XDECREF(until);
    Py_XDECREF(since);
    return valid;
}

/* The fields are those of storage/values.py's Proposal. */
static PyObject *new_proposal(PyTypeObject *type, PyObject *fields[6])
{
    int is_whole = 1;
    for (int i = 0; i < 6; i++)
        is_whole &= fields[i] != NULL;
    PyObject *proposal = is_whole ? type->tp_alloc(type, 6) : NULL;
    for (int i = 0; i < 6; i++)
        if (proposal)
            PyTuple_SET_ITEM(proposal, i, fields[i]);
        else
            Py_XDECREF(fields[i]);
    return proposal;
}

PyObject *odb_propose(Workspace *workspace, PyObject *handle, PyObject *note, PyTypeObject *type,
                      PyTypeObject *record_type, PyObject *internal_classes)
{
    Cache *cache = workspace->cache;
    if (!PyType_IsSubtype(type, &PyTuple_Type))
        return PyErr_Format(PyExc_TypeError, "a proposal is a tuple");
    if (workspace->has_bulk || IS_SET(workspace->spill) || IS_SET(workspace->digest) ||
        odb_has_lost_track(cache))
        Py_RETURN_NONE;
    ReadSet *reads = odb_read_set_copy(workspace->reads);
    PyObject *participants = reads ? PyDict_Values(workspace->participants) : NULL;
    int failed = !participants || odb_add_relied_on(workspace, reads, participants);
    PyObject *since = failed ? NULL : prevalidate(cache, handle, reads), *proposal = since;
    if (since && IS_SET(since)) {
        PyObject *packed = odb_read_set_joined(reads);
        PyObject *records = packed ? odb_records(workspace, record_type) : NULL;
        PyObject *fates = records ? odb_fates(workspace, internal_classes) : NULL;
        PyObject *fields[] = {since, packed, records, Py_NewRef(note), fates, PyLong_FromLong(0)};
        proposal = new_proposal(type, fields);
    }
    Py_XDECREF(participants);
    Py_XDECREF(reads);
    return proposal;
}
