/* Noting the changes that may move an object in an index, so that no other change pays for one.
 *
 * Once a database has an index, a changed object keeps a shadow of its attributes from before.
 * Whatever that cannot clear goes into the workspace's `watched_changes`. No Python code runs in
 * the comparison. */
#include "objects.h"

static int is_watched(Workspace *workspace, PyObject *name)
{
    return !PyUnicode_CheckExact(name) || PySet_Contains(workspace->watched_names, name);
}

static int note(Workspace *workspace, persistent *object)
{
    return PyDict_SetItem(workspace->watched_changes, object->oid, (PyObject *)object);
}

/* The object is about to be assigned to. */
int odb_before_watched_change(Cache *cache, persistent *object, PyObject *name)
{
    if (name == NAME("__class__"))
        return note(cache->workspace, object);
    if (object->state == CHANGED || PyDict_GetItem(cache->shadows, object->oid))
        return 0;
    Shadow *shadow;
    Py_ssize_t bytes;
    int flags;
    if (odb_take_shadow((PyObject *)object, 1 << 20, 0, ATTRIBUTES_ONLY, &shadow, &bytes, &flags))
        return -1;
    int failed = shadow && PyDict_SetItem(cache->shadows, object->oid, (PyObject *)shadow);
    Py_XDECREF(shadow);
    return -failed;
}

/* Whether the watched attributes are the very values that the shadow has, and as they were. */
static int is_unmoved(Cache *cache, persistent *object, Shadow *shadow)
{
    PyObject **place = _PyObject_GetDictPtr((PyObject *)object), *name, *value;
    word *root = shadow->words;
    if (!Py_SIZE(shadow) || root[1].header.kind != ATTRIBUTES || !place || *place != root->object ||
        odb_is_held(root))
        return 0;
    Py_ssize_t count = 0;
    int has_containers = 0;
    for (word *member = FIRST_MEMBER(root); member < NEXT_NODE(root); member += 2) {
        if (!is_watched(cache->workspace, member->object))
            continue;
        if (!PyUnicode_CheckExact(member->object) ||
            PyDict_GetItem(*place, member->object) != member[1].object)
            return 0;
        has_containers |= !odb_is_atom(member[1].object) && !IS_PERSISTENT(member[1].object);
        count++;
    }
    for (Py_ssize_t at = 0; PyDict_Next(*place, &at, &name, &value);)
        count -= is_watched(cache->workspace, name);
    if (count || !has_containers)
        return !count;
    return cache->tracks_mutations && !(shadow->flags & OPAQUE) &&
           odb_compare_from(shadow, NEXT_NODE(root)) == SAME;
}

/* The object has changed, and was used since the last call. It may have no shadow. */
int odb_note_if_watched(Cache *cache, persistent *object, Shadow *shadow)
{
    PyObject *classes = cache->workspace->watched_classes;
    int is_ordinary = PyDict_GetItem(classes, (PyObject *)Py_TYPE(object)) == Py_False;
    return is_ordinary && shadow && is_unmoved(cache, object, shadow) ? 0
                                                                      : note(cache->workspace, object);
}
