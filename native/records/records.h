/* What the files of the extension objdb.storage.log.native share. */
#ifndef ODB_RECORDS_H
#define ODB_RECORDS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stddef.h>
#include <structmember.h>

#include "log/internal.h"

typedef struct {
    PyObject_HEAD
    PyObject *file; /* keeps `log` alive, and never refers back to a snapshot */
    PyObject *id, *generation;
    odb_log *log;
    uint64_t at; /* `id` as a C number */
} Snapshot;

/* An interned string that is made once. */
#define NAME(text)                                                                                 \
    ({                                                                                             \
        static PyObject *name_;                                                                    \
        name_ ? name_ : (name_ = PyUnicode_InternFromString(text));                                \
    })

extern const odb_log_functions *odb_functions;
extern PyObject *odb_ffi;
extern PyTypeObject odb_snapshot_type, odb_shared_memory_type, odb_attachment_type,
    odb_oid_queue_type, odb_references_type;

/* These return 0 or NULL, with an exception set, when they fail. */
int odb_to_number(PyObject *given, uint64_t *value);
void *odb_address_of(PyObject *owner);
PyObject *odb_snapshot_of(PyObject *file, uint64_t id);

#endif
