/* The re-entrant lock of a cache. Under the GIL, taking it is a comparison and a store.
 * A waiter polls through time.sleep, which lets greenlets run as well as threads. */
#include "objects.h"

#define FIRST_PAUSE 0.00002
#define LONGEST_PAUSE 0.002

uintptr_t odb_identity(void)
{
    PyObject *greenlet = odb_current_greenlet();
    return greenlet ? (uintptr_t)greenlet : (uintptr_t)PyThreadState_Get();
}

static int try_to_take(Lock *lock, uintptr_t me)
{
    if (lock->forks != odb_fork_count) { /* the parent's other threads do not exist here */
        lock->forks = odb_fork_count;
        lock->depth = lock->waiters = 0;
    }
    if (lock->depth && lock->owner != me)
        return 0;
    lock->owner = me;
    if (!lock->depth++)
        lock->collection = odb_collection;
    return 1;
}

static int sleep_for(double seconds)
{
    PyObject *time = PyImport_ImportModule("time");
    PyObject *result = time ? PyObject_CallMethod(time, "sleep", "d", seconds) : NULL;
    Py_XDECREF(time);
    return odb_done(result);
}

/* Python code runs only if it has to wait. */
int odb_acquire(Lock *lock)
{
    uintptr_t me = odb_identity();
    for (double pause = FIRST_PAUSE; !try_to_take(lock, me); pause = Py_MIN(2 * pause, LONGEST_PAUSE))
        if (sleep_for(pause))
            return -1;
    return 0;
}

/* For a caller that cannot fail. An interrupt is raised once Python code runs again. */
void odb_acquire_surely(Lock *lock)
{
    PyObject *interrupt = NULL;
    while (odb_acquire(lock))
        Py_XSETREF(interrupt, odb_take_error());
    if (interrupt)
        odb_raise_later(interrupt);
}

int odb_is_mine(Lock *lock)
{
    return lock->depth && lock->owner == odb_identity();
}

/* Whether the caller is a finalizer that the collector runs in the midst of the owner's work. The
 * lock does not keep it out, so it must not write: the owner may be past the object that it changes. */
int odb_is_interrupted(Lock *lock)
{
    return odb_collection && lock->collection != odb_collection &&
           odb_collector == lock->owner && odb_is_mine(lock);
}

/* Give the lock up for a moment, however often it was taken. */
void odb_let_waiters_pass(Lock *lock)
{
    unsigned depth = lock->depth;
    uint64_t collection = lock->collection;
    lock->depth = 0;
    PyObject *interrupt = sleep_for(LONGEST_PAUSE / 2) ? odb_take_error() : NULL;
    odb_acquire_surely(lock);
    lock->depth = depth;
    lock->collection = collection;
    if (interrupt)
        odb_raise_later(interrupt);
}

METHOD(Lock, __enter__)
{
    EXPECT("");
    return odb_none_unless(odb_acquire(self));
}

METHOD(Lock, __exit__)
{
    EXPECT("OOO");
    odb_release(self);
    Py_RETURN_NONE;
}

METHOD(Lock, is_interrupted)
{
    EXPECT("");
    return PyBool_FromLong(odb_is_interrupted(self));
}

static PyMethodDef methods[] = {EXPORT(__enter__), EXPORT(__exit__), EXPORT(is_interrupted), {0}};

PyTypeObject odb_lock_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native.Lock",
    .tp_basicsize = sizeof(Lock),
    .tp_methods = methods,
};
