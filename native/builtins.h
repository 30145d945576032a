/* For the files that work on Python objects. Their functions are ordinary built-ins, not cffi
 * calls, because they must hold the GIL and cffi gives it up. */
#ifndef ODB_BUILTINS_H
#define ODB_BUILTINS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stddef.h>
#include <stdint.h>

/* The layout of persistent's objects and caches. objdb.objects.layout checks it at import. */

typedef struct ring {
    struct ring *older, *newer;
} ring;

typedef struct {
    PyObject_HEAD
    ring home;
    int loaded;
    Py_ssize_t bytes;
} pickle_cache;

typedef struct {
    PyObject_HEAD
    PyObject *jar, *oid;
    pickle_cache *cache;
    ring ring;
    unsigned char serial[8];
    signed state : 8;
    unsigned size : 24; /* in units of 64 bytes */
} persistent;

enum { GHOST = -1, UP_TO_DATE = 0, CHANGED = 1 };

extern PyTypeObject *odb_persistent_type;
extern PyMethodDef odb_ring_functions[], odb_survey_functions[], odb_reference_functions[],
    odb_staging_functions[];

#define IS_PERSISTENT(object) PyObject_TypeCheck(object, odb_persistent_type)
#define FASTCALL(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}
#define BUILTIN(name)                                                                              \
    static PyObject *name(PyObject *self __attribute__((unused)), PyObject *const *args,           \
                          Py_ssize_t count)

static inline int odb_is_atom(PyObject *value)
{
    PyTypeObject *type = Py_TYPE(value);
    return type == &PyUnicode_Type || type == &PyLong_Type || type == &PyFloat_Type ||
           type == &PyBytes_Type || type == &PyBool_Type || value == Py_None;
}

/* Check the arguments against a letter each: Persistent, List, Tuple, Dict, Bytes, Set, Class,
 * or Object for anything. */
int odb_expect(PyObject *const *args, Py_ssize_t count, const char *kinds);

#endif
