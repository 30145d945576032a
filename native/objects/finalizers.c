/* Finalizers: objdb's own, which no interrupt can get lost in, and when the program's may run. */
#include "objects.h"

enum { FINALIZER_TRIES = 3 };

/* The exception that is set, which is then cleared. */
PyObject *odb_take_error(void)
{
    PyObject *type, *error, *trace;
    PyErr_Fetch(&type, &error, &trace);
    PyErr_NormalizeException(&type, &error, &trace);
    if (trace)
        PyException_SetTraceback(error, trace);
    Py_XDECREF(type);
    Py_XDECREF(trace);
    return error;
}

static int raise_now(void *error)
{
    PyErr_SetObject((PyObject *)Py_TYPE(error), error);
    Py_DECREF(error);
    return -1;
}

/* Have the main thread raise the error at its next step, as it would for a signal. */
void odb_raise_later(PyObject *error)
{
    if (Py_AddPendingCall(raise_now, error)) {
        raise_now(error);
        PyErr_WriteUnraisable(NULL);
    }
}

/* Python would print an interrupt that lands in a __del__, and go on. */
static void finalize(PyObject *self)
{
    if (!((Finalized *)self)->needs_finalizing)
        return;
    PyObject *type, *value, *trace, *interrupt = NULL;
    PyErr_Fetch(&type, &value, &trace);
    for (int tries = FINALIZER_TRIES; tries-- && odb_done(CALL_METHOD(self, "_finalize"));) {
        if (PyErr_ExceptionMatches(PyExc_Exception)) {
            PyErr_WriteUnraisable(self);
            break;
        }
        Py_XSETREF(interrupt, odb_take_error());
        PyException_SetTraceback(interrupt, Py_None); /* or it would keep the object alive */
    }
    if (interrupt)
        odb_raise_later(interrupt);
    PyErr_Restore(type, value, trace);
}

static PyMemberDef finalized_members[] = {FLAG(Finalized, needs_finalizing), {0}};

PyTypeObject odb_finalized_type = {
    RECORD_TYPE(Finalized, "Finalized", finalized_members),
    .tp_new = odb_new_fields,
    .tp_finalize = finalize,
};

uint64_t odb_collection;
uintptr_t odb_collector;

FUNCTION(note_collection)
{
    static uint64_t collections;
    EXPECT("UO");
    /* At Python's exit there may be no sys.modules in which to look for gevent. */
    int starts = Py_IsInitialized() && !PyUnicode_CompareWithASCIIString(args[0], "start");
    odb_collector = starts ? odb_identity() : 0;
    odb_collection = starts ? ++collections : 0;
    Py_RETURN_NONE;
}

/* Python has no other way to ask whether the collector is running. */
int odb_watch_collections(void)
{
    static PyMethodDef definition = EXPORT(note_collection);
    PyObject *gc = PyImport_ImportModule("gc");
    PyObject *callbacks = gc ? PyObject_GetAttrString(gc, "callbacks") : NULL;
    PyObject *callback = callbacks ? PyCFunction_New(&definition, NULL) : NULL;
    int failed = !callback || PyList_Append(callbacks, callback);
    Py_XDECREF(callback);
    Py_XDECREF(callbacks);
    Py_XDECREF(gc);
    return -failed;
}
