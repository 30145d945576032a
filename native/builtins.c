/* Checks the arguments of a built-in function. */
#include "builtins.h"

int odb_expect(PyObject *const *args, Py_ssize_t count, const char *kinds)
{
    Py_ssize_t i = 0;
    for (; i < count && kinds[i]; i++) {
        PyObject *given = args[i];
        int fits = kinds[i] == 'L'   ? PyList_Check(given)
                   : kinds[i] == 'B' ? PyBytes_Check(given)
                   : kinds[i] == 'C' ? PyType_Check(given)
                                     : 1;
        if (!fits)
            break;
    }
    if (i == count && !kinds[i])
        return 1;
    PyErr_Format(PyExc_TypeError, "argument %zd does not fit %s", i + 1, kinds);
    return 0;
}
