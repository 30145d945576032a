/* For the files that work on Python objects. Their functions are ordinary built-ins, not cffi
 * calls, because they must hold the GIL and cffi gives it up. */
#ifndef ODB_BUILTINS_H
#define ODB_BUILTINS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stddef.h>
#include <stdint.h>

#define FASTCALL(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}
#define BUILTIN(name)                                                                              \
    static PyObject *name(PyObject *self __attribute__((unused)), PyObject *const *args,           \
                          Py_ssize_t count)

/* Check the arguments against a letter each: List, Bytes, Class, or Object for anything. */
int odb_expect(PyObject *const *args, Py_ssize_t count, const char *kinds);

#endif
