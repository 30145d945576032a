/* Learning that a dict has changed without walking it. Before Python 3.12 every dict has a
 * version. From 3.12 on a dict can be watched, which pays only for some. */
#include "objects.h"

#if PY_VERSION_HEX < 0x030C0000

int odb_start_watchers(void)
{
    return 0;
}

/* A number that stays the same for as long as the dict does; or 0 if there is none. */
uint64_t odb_dict_version(PyObject *dict, int start UNUSED)
{
    return ((PyDictObject *)dict)->ma_version_tag;
}

/* Have an assignment to the object's __dict__ count as a use of it. Returns 1 if that is done,
 * and 0 if the caller has to poll. */
int odb_watch_attributes(Shadow *shadow UNUSED, persistent *object UNUSED)
{
    return 0;
}

void odb_unwatch_attributes(Shadow *shadow UNUSED)
{
}

#else

enum { LARGE = 32 };

static int watcher = -1;
static address_map versions; /* of the large dicts that have not changed since they got one */
static address_map shadows;  /* of persistent objects, by their __dict__ */

static int on_event(PyDict_WatchEvent event, PyObject *dict, PyObject *key, PyObject *value UNUSED)
{
    odb_map_remove(&versions, dict);
    /* The other events may come from the collector, while it takes the ring apart. */
    uintptr_t *shadow = key && event != PyDict_EVENT_CLONED ? odb_map_find(&shadows, dict) : NULL;
    if (shadow)
        odb_touch(((Shadow *)*shadow)->watched);
    return 0;
}

int odb_start_watchers(void)
{
    if ((watcher = PyDict_AddWatcher(on_event)) < 0)
        PyErr_Clear(); /* Python has only a few, and we can do without */
    return 0;
}

static int watch(address_map *map, PyObject *dict, uintptr_t value)
{
    if (watcher >= 0 && !PyDict_Watch(watcher, dict) && !odb_map_put(map, dict, value))
        return 1;
    PyErr_Clear();
    return 0;
}

uint64_t odb_dict_version(PyObject *dict, int start)
{
    static uintptr_t last_version;
    uintptr_t *version = odb_map_find(&versions, dict);
    if (version)
        return *version;
    /* A split dict is an instance's, whose attributes can change without its watcher hearing. */
    if (!start || PyDict_GET_SIZE(dict) < LARGE || ((PyDictObject *)dict)->ma_values)
        return 0;
    return watch(&versions, dict, ++last_version) ? last_version : 0;
}

int odb_watch_attributes(Shadow *shadow, persistent *object)
{
    if (!watch(&shadows, shadow->words[0].object, (uintptr_t)shadow))
        return 0;
    shadow->watched = (persistent *)Py_NewRef(object);
    return 1;
}

void odb_unwatch_attributes(Shadow *shadow)
{
    if (!shadow->watched)
        return;
    uintptr_t *current = odb_map_find(&shadows, shadow->words[0].object);
    if (current && *current == (uintptr_t)shadow)
        odb_map_remove(&shadows, shadow->words[0].object);
    Py_CLEAR(shadow->watched);
}

#endif
