/* State changes and finalizers that no interrupt can split or get lost in. */
#include "objects.h"

enum { MAX_STATES = 32, FINALIZER_TRIES = 3 };

typedef struct {
    PyObject_HEAD
    char needs_finalizing;
} Finalized;

typedef struct {
    Finalized base;
    PyObject *state;
} StateMachine;

static uint32_t legal_steps[MAX_STATES];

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

static int number_of(PyObject *state)
{
    long number = PyLong_AsLong(state);
    if (number >= 0 && number < MAX_STATES)
        return (int)number;
    PyErr_Format(PyExc_ValueError, "%R is not a state", state);
    return -1;
}

METHOD(StateMachine, step)
{
    EXPECT("I");
    int source = number_of(self->state), target = source < 0 ? -1 : number_of(args[0]);
    if (target < 0)
        return NULL;
    if (!(legal_steps[source] >> target & 1))
        Py_RETURN_FALSE;
    Py_SETREF(self->state, Py_NewRef(args[0]));
    Py_RETURN_TRUE;
}

static PyMemberDef machine_members[] = {FIELD(StateMachine, state), {0}};
static PyMethodDef machine_methods[] = {EXPORT(step), {0}};

PyTypeObject odb_state_machine_type = {
    RECORD_TYPE(StateMachine, "StateMachine", machine_members),
    .tp_base = &odb_finalized_type,
    .tp_methods = machine_methods,
};

FUNCTION(allow_step)
{
    EXPECT("II");
    int source = number_of(args[0]), target = source < 0 ? -1 : number_of(args[1]);
    if (target < 0)
        return NULL;
    legal_steps[source] |= 1u << target;
    Py_RETURN_NONE;
}

PyMethodDef odb_state_functions[] = {EXPORT(allow_step), {0}};
