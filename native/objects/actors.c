/* Who is running: the asyncio task or the greenlet if there is one, else the thread. */
#include "objects.h"

/* A function of a module that the program has imported; borrowed, or NULL with no error. */
static PyObject *function_of(PyObject **known, PyObject *module_name, const char *name)
{
    if (*known)
        return *known;
    PyObject *module = PyDict_GetItemWithError(PyImport_GetModuleDict(), module_name);
    if (module && !(*known = PyObject_GetAttrString(module, name)))
        PyErr_Clear(); /* it is still being imported */
    return *known;
}

/* The running greenlet, borrowed; NULL with no error unless gevent runs it. */
PyObject *odb_current_greenlet(void)
{
    static PyObject *getcurrent;
    if (!function_of(&getcurrent, NAME("gevent"), "getcurrent"))
        return NULL;
    PyObject *greenlet = PyObject_CallNoArgs(getcurrent);
    PyObject *parent = greenlet ? PyObject_GetAttr(greenlet, NAME("parent")) : NULL;
    if (!parent)
        PyErr_Clear();
    Py_XDECREF(parent);
    Py_XDECREF(greenlet); /* it is running, so it lives */
    return parent && parent != Py_None ? greenlet : NULL;
}

/* An object that stands for this thread. Unlike a thread's id, it is never given to another. */
static PyObject *current_thread(void)
{
    PyObject *state = PyThreadState_GetDict();
    if (!state)
        return PyErr_NoMemory();
    PyObject *token = PyDict_GetItemWithError(state, NAME("objdb.thread"));
    if (token)
        return Py_NewRef(token);
    token = PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type);
    if (token && PyDict_SetItem(state, NAME("objdb.thread"), token))
        Py_CLEAR(token);
    return token;
}

static PyObject *current_task(void)
{
    static PyObject *running_loop, *task_of;
    if (!function_of(&running_loop, NAME("_asyncio"), "_get_running_loop"))
        Py_RETURN_NONE;
    PyObject *loop = PyObject_CallNoArgs(running_loop);
    if (!loop || loop == Py_None)
        return loop;
    int is_known = function_of(&task_of, NAME("asyncio"), "current_task") != NULL;
    Py_SETREF(loop, is_known ? PyObject_CallOneArg(task_of, loop) : Py_NewRef(Py_None));
    return loop;
}

/* Python code may run. */
PyObject *odb_current_actor(void)
{
    PyObject *actor = current_task();
    if (actor != Py_None)
        return actor;
    Py_DECREF(actor);
    actor = odb_current_greenlet();
    return actor ? Py_NewRef(actor) : current_thread();
}

FUNCTION(current_actor)
{
    EXPECT("");
    return odb_current_actor();
}

PyMethodDef odb_actor_functions[] = {EXPORT(current_actor), {0}};
