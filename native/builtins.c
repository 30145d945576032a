/* Adds the built-in functions to objdb.objects.native. */
#include "builtins.h"

PyTypeObject *odb_persistent_type;

int odb_expect(PyObject *const *args, Py_ssize_t count, const char *kinds)
{
    Py_ssize_t i = 0;
    for (; i < count && kinds[i]; i++) {
        PyObject *given = args[i];
        int fits = kinds[i] == 'P'   ? IS_PERSISTENT(given)
                   : kinds[i] == 'L' ? PyList_Check(given)
                   : kinds[i] == 'T' ? PyTuple_Check(given)
                   : kinds[i] == 'D' ? PyDict_Check(given)
                   : kinds[i] == 'B' ? PyBytes_Check(given)
                   : kinds[i] == 'S' ? PyAnySet_Check(given)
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

BUILTIN(instance_dict)
{
    return odb_expect(args, count, "P") ? PyObject_GenericGetDict(args[0], NULL) : NULL;
}

/* Python offers no way to give a finished class a descriptor named __dict__. */
BUILTIN(set_dict_descriptor)
{
    if (!odb_expect(args, count, "CO") ||
        PyDict_SetItemString(((PyTypeObject *)args[0])->tp_dict, "__dict__", args[1]))
        return NULL;
    PyType_Modified((PyTypeObject *)args[0]);
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {FASTCALL(instance_dict), FASTCALL(set_dict_descriptor), {0}};

/* `module` is the id() of a module that has persistent.Persistent as its attribute `Base`. */
int odb_add_python_functions(uintptr_t module)
{
    PyMethodDef *tables[] = {functions, odb_ring_functions, odb_survey_functions,
                             odb_reference_functions, odb_staging_functions};
    PyGILState_STATE gil = PyGILState_Ensure();
    odb_persistent_type = (PyTypeObject *)PyObject_GetAttrString((PyObject *)module, "Base");
    int failed = !odb_persistent_type ||
                 PyModule_AddIntConstant((PyObject *)module, "PERSISTENT_SIZE", sizeof(persistent));
    for (size_t i = 0; !failed && i < sizeof tables / sizeof *tables; i++)
        failed = PyModule_AddFunctions((PyObject *)module, tables[i]);
    PyErr_Clear();
    PyGILState_Release(gil);
    return failed;
}
