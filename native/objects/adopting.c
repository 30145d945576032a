/* Giving new objects their oids, where that needs no care. Workspace.adopt_all has the rest. */
#include "objects.h"

/* Returns 1 if the object is the cache's by now, 0 if it is left to Python, or -1. */
int odb_adopt_if_ordinary(Workspace *workspace, persistent *object)
{
    Cache *cache = workspace->cache;
    if (object->jar || !PyDict_GetItem(cache->classes->layouts, (PyObject *)Py_TYPE(object)))
        return object->jar == (PyObject *)cache;
    PyObject *oid = PyObject_CallMethodNoArgs(cache->storage, NAME("new_oid"));
    PyObject *arguments[] = {(PyObject *)cache, (PyObject *)object, oid};
    int failed = !oid || PyDict_SetItem(workspace->new_objects, oid, (PyObject *)object) ||
                 PyDict_SetItem(workspace->registered, oid, (PyObject *)object) ||
                 odb_done(PyObject_VectorcallMethod(NAME("adopt"), arguments, 3, NULL));
    Py_XDECREF(oid);
    return failed ? -1 : 1;
}

FUNCTION(adopt_if_ordinary_entry)
{
    EXPECT("wO");
    if (odb_check_write(args[1]))
        return NULL;
    PyObject *entry = PyTuple_GET_ITEM(args[1], 1);
    int is_done = odb_is_value_object(entry)
                      ? odb_adopt_if_ordinary((Workspace *)args[0], (persistent *)entry)
                      : odb_is_atom(entry);
    return is_done < 0 ? NULL : PyBool_FromLong(is_done);
}

FUNCTION(adopt_if_ordinary)
{
    EXPECT("wP");
    int is_done = odb_adopt_if_ordinary((Workspace *)args[0], (persistent *)args[1]);
    return is_done < 0 ? NULL : PyBool_FromLong(is_done);
}

PyMethodDef odb_adopting_functions[] = {EXPORT(adopt_if_ordinary), EXPORT(adopt_if_ordinary_entry), {0}};
