/* The fields of a persistent object, and its place in the ring of loaded objects, set directly:
 * its class may be frozen, and `persistent` would call the jar. */
#include "objects.h"

#include <time.h>

enum { SIZE_UNIT = 64, MAX_UNITS = 0xFFFFFF };

/* Put a ghost into the ring, which then holds a reference to it. It is left as CHANGED, the
 * state in which `persistent` lets an object be filled without telling the jar. */
void odb_link(persistent *object)
{
    object->state = CHANGED;
    if (!object->cache || object->ring.r_next)
        return;
    CPersistentRing *home = &object->cache->ring_home;
    object->ring = (CPersistentRing){.r_prev = home->r_prev, .r_next = home};
    home->r_prev->r_next = &object->ring;
    home->r_prev = &object->ring;
    object->cache->non_ghost_count++;
    object->cache->total_estimated_size += (Py_ssize_t)object->estimated_size * SIZE_UNIT;
    Py_INCREF(object);
}

/* The reverse. The caller must have a reference of its own. */
void odb_unlink(persistent *object)
{
    object->state = GHOST;
    if (!object->cache || !object->ring.r_next)
        return;
    object->ring.r_prev->r_next = object->ring.r_next;
    object->ring.r_next->r_prev = object->ring.r_prev;
    object->ring = (CPersistentRing){0};
    object->cache->non_ghost_count--;
    object->cache->total_estimated_size -= (Py_ssize_t)object->estimated_size * SIZE_UNIT;
    Py_DECREF(object);
}

void odb_set_size(persistent *object, Py_ssize_t bytes)
{
    Py_ssize_t units = Py_MIN((bytes + SIZE_UNIT - 1) / SIZE_UNIT, MAX_UNITS);
    if (object->cache && object->ring.r_next)
        object->cache->total_estimated_size += (units - object->estimated_size) * SIZE_UNIT;
    object->estimated_size = (unsigned)units;
}

/* _p_serial is a TimeStamp: minutes since 1900 in months of 31 days, then a fraction of one. */
void odb_set_serial(persistent *object, uint64_t commit_id)
{
    static uint64_t known_minute, known_stamp;
    uint64_t minute = commit_id / 60000000;
    if (minute != known_minute || !known_stamp) {
        struct tm at = {0};
        gmtime_r(&(time_t){(time_t)minute * 60}, &at);
        uint64_t days = ((uint64_t)at.tm_year * 12 + at.tm_mon) * 31 + at.tm_mday - 1;
        known_stamp = (days * 24 + at.tm_hour) * 60 + at.tm_min;
        known_minute = minute;
    }
    uint64_t stamp = known_stamp << 32 | (commit_id % 60000000 << 32) / 60000000;
    for (int i = 0; i < 8; i++)
        object->serial[i] = (char)(stamp >> (56 - 8 * i));
}

FUNCTION(touch)
{
    EXPECT("P");
    odb_touch((persistent *)args[0]);
    Py_RETURN_NONE;
}

FUNCTION(set_changed)
{
    EXPECT("PO");
    persistent *object = (persistent *)args[0];
    if (object->state != GHOST)
        object->state = args[1] == Py_True ? CHANGED : UP_TO_DATE;
    Py_RETURN_NONE;
}

FUNCTION(make_ghost_of)
{
    EXPECT("PO");
    persistent *object = (persistent *)args[0];
    if (object->jar)
        return PyErr_Format(PyExc_ValueError, "the object has a jar already");
    if (odb_detach_attributes(args[0]))
        return NULL;
    PyObject **dict = _PyObject_GetDictPtr(args[0]);
    if (dict)
        Py_CLEAR(*dict); /* see odb_catch_strays */
    object->jar = Py_NewRef(args[1]);
    object->state = GHOST;
    Py_RETURN_NONE;
}

FUNCTION(blank)
{
    EXPECT("C");
    PyTypeObject *type = (PyTypeObject *)args[0];
    if (!PyType_IsSubtype(type, odb_persistence->pertype))
        return PyErr_Format(PyExc_TypeError, "%R is not persistent", type);
    return type->tp_alloc(type, 0);
}

FUNCTION(instance_dict)
{
    EXPECT("P");
    return PyObject_GenericGetDict(args[0], NULL);
}

PyMethodDef odb_ring_functions[] = {
    EXPORT(touch), EXPORT(set_changed), EXPORT(make_ghost_of), EXPORT(blank), EXPORT(instance_dict),
    {0}};
