/* The read-set walk. Every access moves a persistent object to the recent end of its cache's
 * ring, so what was read is what stands after a sentinel that was put there earlier. */
#include "builtins.h"

#include <time.h>

static persistent *object_at(ring *place)
{
    return (persistent *)((char *)place - offsetof(persistent, ring));
}

static int in_ring(persistent *object)
{
    return object->cache && object->ring.newer;
}

static void make_newest(persistent *object)
{
    ring *place = &object->ring, *home = &object->cache->home;
    place->older->newer = place->newer;
    place->newer->older = place->older;
    *place = (ring){home->older, home};
    home->older = home->older->newer = place;
}

static int is_one_of(PyTypeObject *type, PyObject *types)
{
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(types); i++)
        if (PyList_GET_ITEM(types, i) == (PyObject *)type)
            return 1;
    return 0;
}

BUILTIN(touched)
{
    if (!odb_expect(args, count, "PL"))
        return NULL;
    persistent *sentinel = (persistent *)args[0];
    if (!in_ring(sentinel))
        return PyErr_Format(PyExc_RuntimeError, "the cache was cleared behind objdb's back");
    PyObject *oids = PyList_New(0);
    for (ring *at = sentinel->ring.newer; oids && at != &sentinel->cache->home; at = at->newer) {
        persistent *object = object_at(at);
        if (!is_one_of(Py_TYPE(object), args[1]) && PyList_Append(oids, object->oid))
            Py_CLEAR(oids);
    }
    if (oids)
        make_newest(sentinel);
    return oids;
}

BUILTIN(touch)
{
    if (!odb_expect(args, count, "P"))
        return NULL;
    if (in_ring((persistent *)args[0]))
        make_newest((persistent *)args[0]);
    Py_RETURN_NONE;
}

BUILTIN(oldest)
{
    if (!odb_expect(args, count, "POO"))
        return NULL;
    persistent *sentinel = (persistent *)args[0];
    Py_ssize_t bytes = PyLong_AsSsize_t(args[1]), most = PyLong_AsSsize_t(args[2]);
    PyObject *objects = PyErr_Occurred() ? NULL : PyList_New(0);
    if (!objects || !in_ring(sentinel))
        return objects;
    ring *at = sentinel->cache->home.newer;
    for (; objects && at != &sentinel->ring && bytes > 0 && most-- > 0; at = at->newer) {
        bytes -= (Py_ssize_t)object_at(at)->size * 64;
        if (PyList_Append(objects, (PyObject *)object_at(at)))
            Py_CLEAR(objects);
    }
    return objects;
}

BUILTIN(set_changed)
{
    if (!odb_expect(args, count, "PO"))
        return NULL;
    persistent *object = (persistent *)args[0];
    if (object->state != GHOST)
        object->state = args[1] == Py_True ? CHANGED : UP_TO_DATE;
    Py_RETURN_NONE;
}

BUILTIN(let_go)
{
    if (!odb_expect(args, count, "P"))
        return NULL;
    persistent *object = (persistent *)args[0];
    if (object->state != GHOST)
        object->state = UP_TO_DATE;
    PyObject **dict = _PyObject_GetDictPtr(args[0]);
    if (dict && *dict && Py_REFCNT(*dict) > 1)
        Py_CLEAR(*dict);
    Py_RETURN_NONE;
}

BUILTIN(set_size)
{
    if (!odb_expect(args, count, "PO"))
        return NULL;
    persistent *object = (persistent *)args[0];
    Py_ssize_t bytes = PyLong_AsSsize_t(args[1]);
    if (bytes == -1 && PyErr_Occurred())
        return NULL;
    Py_ssize_t units = Py_MIN(bytes / 64 + 1, 0xFFFFFF);
    if (in_ring(object))
        object->cache->bytes += (units - (Py_ssize_t)object->size) * 64;
    object->size = (unsigned)units;
    return PyLong_FromSsize_t(object->cache ? object->cache->bytes : 0);
}

/* _p_serial is a TimeStamp: minutes since 1900 in months of 31 days, then a fraction of one. */
BUILTIN(set_serial)
{
    static uint64_t known_minute, known_stamp; /* guarded by the GIL */
    if (!odb_expect(args, count, "PO"))
        return NULL;
    uint64_t microseconds = PyLong_AsUnsignedLongLong(args[1]), minute = microseconds / 60000000;
    if (PyErr_Occurred())
        return NULL;
    if (minute != known_minute || !known_stamp) {
        struct tm at = {0};
        gmtime_r(&(time_t){(time_t)minute * 60}, &at);
        uint64_t days = ((uint64_t)at.tm_year * 12 + at.tm_mon) * 31 + at.tm_mday - 1;
        known_stamp = (days * 24 + at.tm_hour) * 60 + at.tm_min;
        known_minute = minute;
    }
    uint64_t stamp = known_stamp << 32 | (microseconds % 60000000 << 32) / 60000000;
    for (int i = 0; i < 8; i++)
        ((persistent *)args[0])->serial[i] = (unsigned char)(stamp >> (56 - 8 * i));
    Py_RETURN_NONE;
}

PyMethodDef odb_ring_functions[] = {
    FASTCALL(touched),  FASTCALL(touch),      FASTCALL(oldest), FASTCALL(set_changed),
    FASTCALL(set_size), FASTCALL(set_serial), FASTCALL(let_go), {0},
};
