/* Where reads are recorded, and changes in place are found.
 *
 * Every use of a persistent object moves it to the recent end of its cache's ring. So what was
 * read is what stands after a sentinel that was put there earlier, and only that can have changed.
 * An object that may have changed, or whose values the program still holds, becomes a suspect. */
#include "objects.h"

/* After this many polls with no use, polling an object has cost about as much as loading it. */
enum { MAX_POLLS = 64 };

static Shadow *shadow_of(Cache *cache, persistent *object)
{
    if (!PyDict_GET_SIZE(cache->shadows))
        return NULL;
    return (Shadow *)PyDict_GetItemWithError(cache->shadows, object->oid);
}

static int is_node(persistent *object)
{
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(odb_node_classes); i++)
        if (PyList_GET_ITEM(odb_node_classes, i) == (PyObject *)Py_TYPE(object))
            return 1;
    return 0;
}

static int is_new(persistent *object)
{
    return !memcmp(object->serial, &(uint64_t){0}, 8);
}

static int needs_a_look(Shadow *shadow, int trust_opaque)
{
    return (shadow->flags & OPAQUE && !trust_opaque) || odb_compare(shadow) != SAME;
}

static int examine(Cache *cache, persistent *object, int trust_opaque)
{
    Shadow *shadow = shadow_of(cache, object);
    if (object->state == CHANGED && IS_SET(cache->workspace) &&
        IS_SET(cache->workspace->watched_names) && odb_note_if_watched(cache, object, shadow))
        return -1;
    if (!shadow)
        return 0;
    shadow->polls = 0;
    if (object->state == CHANGED || !needs_a_look(shadow, trust_opaque))
        return 0;
    return PyDict_SetItem(cache->suspects, object->oid, (PyObject *)object);
}

enum { PREFETCHED = 16, SHADOW_BYTES = 512, CACHE_LINE = 64 };

/* Comparing mostly waits for memory. In three passes over the next objects, those waits overlap. */
static void prefetch_shadows(Cache *cache, CPersistentRing *at, CPersistentRing *home)
{
    persistent *objects[PREFETCHED];
    Shadow *shadows[PREFETCHED];
    size_t count = 0, found = 0;
    for (; count < PREFETCHED && at != home; at = at->r_next) {
        objects[count] = (persistent *)((char *)at - offsetof(persistent, ring));
        __builtin_prefetch(objects[count++]->oid);
    }
    for (size_t i = 0; i < count; i++) {
        if (!(shadows[found] = shadow_of(cache, objects[i])))
            continue;
        for (size_t offset = 0; offset < SHADOW_BYTES; offset += CACHE_LINE)
            __builtin_prefetch((void *)((uintptr_t)shadows[found] + offset));
        found++;
    }
    for (size_t i = 0; i < found; i++) {
        word *end = shadows[i]->words + Py_MIN(Py_SIZE(shadows[i]), 2 * SHADOW_BYTES / (int)sizeof(word));
        for (word *node = shadows[i]->words; node < end; node = NEXT_NODE(node))
            __builtin_prefetch(node->object);
    }
}

/* Take in the objects that were used since the last call. It must come before any of them leaves
 * the ring. With `trust_opaque` the caller has just judged the opaque values by their pickles. */
int odb_collect(Cache *cache, int trust_opaque)
{
    persistent *sentinel = cache->sentinel;
    if (!sentinel->cache || !sentinel->ring.r_next) {
        PyErr_SetString(PyExc_RuntimeError, "the cache was cleared behind objdb's back");
        return -1;
    }
    ReadSet *reads = IS_SET(cache->workspace) ? cache->workspace->reads : NULL;
    CPersistentRing *home = &sentinel->cache->ring_home;
    size_t count = 0;
    for (CPersistentRing *at = sentinel->ring.r_next; at != home; at = at->r_next) {
        persistent *object = (persistent *)((char *)at - offsetof(persistent, ring));
        __builtin_prefetch(at->r_next);
        if (++count % PREFETCHED == 0 && PyDict_GET_SIZE(cache->shadows))
            prefetch_shadows(cache, at, home);
        if (is_node(object)) /* collections are validated by key */
            continue;
        if (reads && !is_new(object) && odb_read_set_add(reads, object->oid))
            return -1;
        if (examine(cache, object, trust_opaque))
            return -1;
    }
    odb_touch(sentinel);
    return 0;
}

/* object.__setattr__ does not move an object in the ring. Where Python cannot report it, the
 * objects that admit it are compared even if they were not used, until they are unloaded. */
int odb_poll(Cache *cache)
{
    PyObject *oid, *object;
    for (Py_ssize_t at = 0; PyDict_Next(cache->polled, &at, &oid, &object);) {
        Shadow *shadow = shadow_of(cache, (persistent *)object);
        if (shadow && odb_compare(shadow) > HELD)
            odb_touch((persistent *)object);
        else if ((!shadow || ++shadow->polls > MAX_POLLS) && PySet_Add(cache->stale, oid))
            return -1;
    }
    return 0;
}

/* Collect, and return 1 if anything may have changed without an assignment. */
int odb_has_suspects(Cache *cache)
{
    if (odb_poll(cache) || odb_collect(cache, 0))
        return -1;
    return PyDict_GET_SIZE(cache->suspects) || PyDict_GET_SIZE(cache->strays) ||
           PyDict_GET_SIZE(cache->misflagged);
}

/* Before a transaction: whatever the program has changed or still holds must be loaded afresh. */
int odb_review_suspects(Cache *cache)
{
    PyObject *oid, *object;
    for (Py_ssize_t at = 0; PyDict_Next(cache->suspects, &at, &oid, &object);) {
        Shadow *shadow = shadow_of(cache, (persistent *)object);
        if (shadow && needs_a_look(shadow, 0) && PySet_Add(cache->stale, oid))
            return -1;
    }
    PyDict_Clear(cache->suspects);
    return 0;
}

static int keep_shadow(Cache *cache, persistent *object, Layout *layout, Shadow *shadow)
{
    if (layout->needs_baseline)
        shadow->flags |= NEEDS_BASELINE;
    if (PyDict_SetItem(cache->shadows, object->oid, (PyObject *)shadow))
        return -1;
    if (layout->admits_object_setattr && !odb_watch_attributes(shadow, object) &&
        PyDict_SetItem(cache->polled, object->oid, (PyObject *)object))
        return -1;
    return 0;
}

/* Give an object that was just loaded or staged its size, and a shadow if it needs one. Returns
 * the flags of its values, with NEEDS_BASELINE if the caller must now take one; or -1. */
int odb_admit(Cache *cache, persistent *object, Layout *layout, Py_ssize_t pickled_size, int depth)
{
    if (odb_discard(cache->shadows, object->oid))
        return -1;
    int tracks = cache->tracks_mutations && !layout->is_node && !cache->is_view;
    if (layout->has_own_setattr)
        depth = IN_FULL; /* it may assign without telling the jar */
    else if (layout->admits_object_setattr && !cache->is_view)
        depth = Py_MAX(depth, ATTRIBUTES_ONLY);
    Py_ssize_t bytes;
    if (depth == IF_MUTABLE && layout->restores_plainly &&
        (bytes = odb_size_if_flat((PyObject *)object))) {
        odb_set_size(object, bytes);
        return 0;
    }
    Shadow *shadow;
    int flags;
    if (odb_take_shadow((PyObject *)object, pickled_size, tracks, depth, &shadow, &bytes, &flags))
        return -1;
    odb_set_size(object, bytes);
    flags &= TOO_DEEP;
    if (!shadow)
        return flags;
    if (keep_shadow(cache, object, layout, shadow))
        flags = -1;
    else if (shadow->flags & MUTABLE)
        flags |= MUTABLE | (shadow->flags & (NEEDS_BASELINE | OPAQUE) ? NEEDS_BASELINE : 0);
    Py_DECREF(shadow);
    return flags;
}
