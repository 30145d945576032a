/* The base of objects/cache.py's Cache: its fields, and the steps that it leaves to C. */
#include "objects.h"

static int make_sentinel(Cache *self)
{
    static PyObject *oid;
    if (!oid && !(oid = PyBytes_FromStringAndSize("\xff\xff\xff\xff\xff\xff\xff\xff", 8)))
        return -1;
    PyTypeObject *type = odb_persistence->pertype;
    if (odb_set_field(&self->sentinel, type->tp_alloc(type, 0)) ||
        odb_done(PyObject_CallFunctionObjArgs(self->new_ghost, oid, self->sentinel, NULL)))
        return -1;
    odb_link(self->sentinel);
    self->sentinel->state = UP_TO_DATE;
    self->loaded = 1;
    return 0;
}

static int make_parts(Cache *self)
{
    static PyObject *pickle_cache;
    if (!pickle_cache) {
        PyObject *module = PyImport_ImportModule("persistent.cPickleCache");
        pickle_cache = module ? PyObject_GetAttrString(module, "PickleCache") : NULL;
        Py_XDECREF(module);
    }
    PyObject **dicts[] = {&self->shadows,    &self->suspects, &self->polled,   &self->lookups,
                          &self->misflagged, &self->strays,   &self->borrowed, &self->summary};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(dicts); i++)
        if (!pickle_cache || odb_set_field(dicts[i], PyDict_New()))
            return -1;
    return odb_set_field(&self->stale, PySet_New(NULL)) ||
           odb_set_field(&self->loading, PyList_New(0)) ||
           odb_set_field(&self->lock, PyType_GenericAlloc(&odb_lock_type, 0)) ||
           odb_set_field(&self->objects, PyObject_CallOneArg(pickle_cache, (PyObject *)self)) ||
           odb_set_field(&self->get, PyObject_GetAttr(self->objects, NAME("get"))) ||
           odb_set_field(&self->new_ghost, PyObject_GetAttr(self->objects, NAME("new_ghost"))) ||
           make_sentinel(self);
}

static PyObject *new_cache(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    PyObject **given = &PyTuple_GET_ITEM(args, 0);
    if (odb_check_arguments(given, PyTuple_GET_SIZE(args), "OtIOO"))
        return NULL;
    Cache *self = (Cache *)odb_new_fields(type, args, keywords);
    if (!self)
        return NULL;
    odb_set_field(&self->storage, Py_NewRef(given[0]));
    odb_set_field(&self->classes, Py_NewRef(given[1]));
    self->size = self->evict_at = Py_MIN(PyNumber_AsSsize_t(given[2], NULL), PY_SSIZE_T_MAX / 4);
    self->stride = (int)Py_MIN(1 + self->size / 4096, MAX_STRIDE);
    self->evicts_at_depth = 1;
    self->tracks_mutations = given[3] == Py_True;
    odb_set_field(&self->snapshot, Py_NewRef(given[4]));
    self->forks = odb_fork_count;
    if (make_parts(self))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static int unload_stale(Cache *self)
{
    while (PySet_GET_SIZE(self->stale)) {
        PyObject *oid = PySet_Pop(self->stale);
        PyObject *object = oid ? PyObject_CallOneArg(self->get, oid) : NULL;
        int failed = !object || (IS_SET(object) && odb_unload(self, (persistent *)object));
        Py_XDECREF(object);
        Py_XDECREF(oid);
        if (failed)
            return -1;
    }
    return ((PySetObject *)self->stale)->fill ? PySet_Clear(self->stale) : 0; /* gives up its room */
}

/* Forget the shadows of the objects that the program has made ghosts of. */
static int drop_orphaned_shadows(Cache *self)
{
    PyObject *oids = PyDict_Keys(self->shadows);
    int failed = !oids;
    for (Py_ssize_t i = 0; !failed && i < PyList_GET_SIZE(oids); i++) {
        PyObject *object = PyObject_CallOneArg(self->get, PyList_GET_ITEM(oids, i));
        failed = !object || ((!IS_SET(object) || ((persistent *)object)->state == GHOST) &&
                             odb_discard(self->shadows, PyList_GET_ITEM(oids, i)));
        Py_XDECREF(object);
    }
    Py_XDECREF(oids);
    self->loaded = self->sentinel->cache->non_ghost_count;
    return -failed;
}

static int begin(Cache *self, Workspace *workspace, PyObject *snapshot)
{
    /* Unloading can run code, during which another thread may use more objects. */
    for (int round = 0; round == 0 || PySet_GET_SIZE(self->stale); round++)
        if (unload_stale(self) || (round == 0 && odb_poll(self)) || odb_collect(self, 0) ||
            odb_review_suspects(self))
            return -1;
    if (odb_has_lost_track(self) && drop_orphaned_shadows(self))
        return -1;
    if (PyDict_GET_SIZE(self->strays))
        PyDict_Clear(self->strays);
    if (PyDict_GET_SIZE(self->borrowed) && !self->lock->waiters)
        PyDict_Clear(self->borrowed);
    self->evict_at = self->size;
    self->forks = odb_fork_count;
    self->epoch++;
    odb_set_field(&self->workspace, Py_NewRef(workspace));
    return odb_set_field(&self->snapshot, Py_NewRef(snapshot));
}

int odb_serve(Cache *self, Workspace *workspace, PyObject *snapshot)
{
    if (odb_acquire(self->lock))
        return -1;
    int status = begin(self, workspace, snapshot);
    odb_release(self->lock);
    return status ? status : odb_add_user(workspace);
}

METHOD(Cache, serve)
{
    EXPECT("wO");
    return odb_none_unless(odb_serve(self, (Workspace *)args[0], args[1]));
}

static int end_participant(PyObject *participant)
{
    Tracker *tracker = odb_idle_tracker(participant);
    if (!tracker)
        return odb_done(PyObject_CallMethodNoArgs(participant, NAME("end")));
    odb_set_field(&tracker->workspace, Py_NewRef(Py_None));
    return odb_set_field(&tracker->read_keys, Py_NewRef(Py_None));
}

static int end_participants(Workspace *workspace)
{
    PyObject *oid, *participant;
    int failed = 0;
    for (Py_ssize_t at = 0; !failed && PyDict_Next(workspace->participants, &at, &oid, &participant);)
        failed = end_participant(participant);
    PyDict_Clear(workspace->participants);
    PyDict_Clear(workspace->unprepared);
    return failed;
}

int odb_end(Cache *self)
{
    odb_acquire_surely(self->lock);
    Workspace *workspace = self->workspace;
    self->workspace = (Workspace *)Py_NewRef(Py_None);
    self->epoch++;
    int failed = IS_SET(workspace) && end_participants(workspace);
    Py_DECREF(workspace);
    if (!failed && self->sentinel->cache->total_estimated_size > self->size)
        failed = odb_done(CALL_METHOD(self, "evict"));
    odb_release(self->lock);
    return failed ? -1 : 0;
}

METHOD(Cache, load_for_persistent)
{
    EXPECT("P");
    return odb_setstate(self, (persistent *)args[0]);
}

METHOD(Cache, fetch)
{
    EXPECT("8");
    return odb_fetch_record(self, args[0]);
}

METHOD(Cache, collect)
{
    EXPECT("O");
    return odb_none_unless(odb_collect(self, args[0] == Py_True));
}

METHOD(Cache, has_suspects)
{
    EXPECT("");
    int answer = odb_has_suspects(self);
    return answer < 0 ? NULL : PyBool_FromLong(answer);
}

METHOD(Cache, admit)
{
    EXPECT("PlIO");
    int depth = args[3] == Py_True ? IN_FULL : IF_MUTABLE;
    Py_ssize_t size = PyNumber_AsSsize_t(args[2], NULL);
    int flags = odb_admit(self, (persistent *)args[0], (Layout *)args[1], size, depth);
    return flags < 0 ? NULL : PyLong_FromLong(flags);
}

METHOD(Cache, unload)
{
    EXPECT("P");
    return odb_none_unless(odb_unload(self, (persistent *)args[0]));
}

METHOD(Cache, unload_if_unused)
{
    EXPECT("P");
    persistent *object = (persistent *)args[0];
    Layout *layout = odb_layout_of(self->classes, Py_TYPE(object));
    if (!layout)
        return NULL;
    if (object->state != UP_TO_DATE || (layout->is_btrees && !layout->is_node && self->lock->waiters))
        Py_RETURN_FALSE;
    return odb_unload(self, object) ? NULL : Py_NewRef(Py_True);
}

METHOD(Cache, unload_written)
{
    EXPECT("BOO");
    return odb_none_unless(odb_unload_written(self, args[0], args[1], args[2] == Py_True));
}

METHOD(Cache, unload_unless_awaited)
{
    EXPECT("BO");
    if (self->lock->waiters)
        Py_RETURN_FALSE;
    return odb_unload_written(self, args[0], args[1], 1) ? NULL : Py_NewRef(Py_True);
}

METHOD(Cache, unload_all)
{
    EXPECT("O");
    return odb_none_unless(odb_unload_all(self, args[0]));
}

METHOD(Cache, ghost)
{
    EXPECT("8C");
    Layout *layout = odb_layout_of(self->classes, (PyTypeObject *)args[1]);
    return layout ? odb_new_ghost(self, args[0], layout) : NULL;
}

METHOD(Cache, adopt)
{
    EXPECT("P8");
    persistent *object = (persistent *)args[0];
    if (object->jar)
        return PyErr_Format(PyExc_ValueError, "the object has a jar already");
    if (odb_detach_attributes(args[0]))
        return NULL;
    object->jar = Py_NewRef(self);
    Py_XSETREF(object->oid, Py_NewRef(args[1]));
    memset(object->serial, 0, sizeof object->serial);
    object->estimated_size = 0;
    object->state = CHANGED;
    if (PyObject_SetItem(self->objects, args[1], args[0])) {
        Py_CLEAR(object->jar);
        Py_CLEAR(object->oid);
        return NULL;
    }
    self->loaded++;
    Py_RETURN_NONE;
}

static int disown(Cache *cache, persistent *object)
{
    PyObject *oid = object->oid;
    if (object->jar != (PyObject *)cache)
        return 0;
    if (odb_discard(cache->shadows, oid) || odb_discard(cache->suspects, oid) ||
        odb_discard(cache->polled, oid))
        return -1;
    odb_set_size(object, 0);
    if (PyObject_DelItem(cache->objects, oid))
        return -1;
    cache->loaded -= object->state != GHOST;
    object->state = UP_TO_DATE;
    Py_CLEAR(object->oid);
    Py_CLEAR(object->jar);
    return 0;
}

METHOD(Cache, remove_object)
{
    EXPECT("P");
    return odb_none_unless(disown(self, (persistent *)args[0]));
}

METHOD(Cache, move_ghost)
{
    EXPECT("Pc");
    persistent *ghost = (persistent *)args[0];
    Layout *layout = odb_layout_of(self->classes, Py_TYPE(ghost));
    if (!layout)
        return NULL;
    if (ghost->state != GHOST || ghost->jar != (PyObject *)self)
        return PyErr_Format(PyExc_ValueError, "that is not a ghost of this cache");
    PyObject *oid = Py_NewRef(ghost->oid);
    int failed = disown(self, ghost) || odb_add_ghost((Cache *)args[1], oid, args[0], layout);
    Py_DECREF(oid);
    return odb_none_unless(failed);
}

METHOD(Cache, oldest)
{
    EXPECT("II");
    Py_ssize_t bytes = PyNumber_AsSsize_t(args[0], NULL), most = PyNumber_AsSsize_t(args[1], NULL);
    PyObject *objects = PyList_New(0);
    if (!objects)
        return NULL;
    CPersistentRing *at = self->sentinel->cache->ring_home.r_next;
    for (; objects && at != &self->sentinel->ring && bytes > 0 && most-- > 0; at = at->r_next) {
        persistent *object = (persistent *)((char *)at - offsetof(persistent, ring));
        bytes -= (Py_ssize_t)object->estimated_size * 64;
        if (PyList_Append(objects, (PyObject *)object))
            Py_CLEAR(objects);
    }
    return objects;
}

METHOD(Cache, newest)
{
    EXPECT("I");
    Py_ssize_t most = PyNumber_AsSsize_t(args[0], NULL);
    PyObject *objects = PyList_New(0);
    CPersistentRing *home = &self->sentinel->cache->ring_home;
    for (CPersistentRing *at = home->r_prev; objects && at != home && most > 0; at = at->r_prev) {
        if (at == &self->sentinel->ring)
            continue;
        most--;
        if (PyList_Append(objects, (PyObject *)((char *)at - offsetof(persistent, ring))))
            Py_CLEAR(objects);
    }
    return objects;
}

METHOD(Cache, set_serial)
{
    EXPECT("PI");
    (void)self;
    odb_set_serial((persistent *)args[0], PyLong_AsUnsignedLongLongMask(args[1]));
    Py_RETURN_NONE;
}

METHOD(Cache, recently_used)
{
    EXPECT("");
    PyObject *objects = PyList_New(0);
    CPersistentRing *home = &self->sentinel->cache->ring_home;
    for (CPersistentRing *at = self->sentinel->ring.r_next; objects && at != home; at = at->r_next)
        if (PyList_Append(objects, (PyObject *)((char *)at - offsetof(persistent, ring))))
            Py_CLEAR(objects);
    return objects;
}

METHOD(Cache, forget_use)
{
    EXPECT("P");
    CPersistentRing *place = &((persistent *)args[0])->ring, *sentinel = &self->sentinel->ring;
    if (((persistent *)args[0])->jar != (PyObject *)self || !place->r_next || place == sentinel)
        Py_RETURN_NONE;
    place->r_prev->r_next = place->r_next;
    place->r_next->r_prev = place->r_prev;
    *place = (CPersistentRing){.r_prev = sentinel->r_prev, .r_next = sentinel};
    place->r_prev->r_next = place;
    sentinel->r_prev = place;
    Py_RETURN_NONE;
}

METHOD(Cache, may_write)
{
    EXPECT("");
    PyObject *actor = odb_current_actor();
    PyObject *answer = actor ? PyBool_FromLong(odb_may_write(self, actor)) : NULL;
    Py_XDECREF(actor);
    return answer;
}

METHOD(Cache, has_lost_track)
{
    EXPECT("");
    return PyBool_FromLong(odb_has_lost_track(self));
}

static PyMethodDef methods[] = {
    EXPORT(serve),  EXPORT_AS("setstate", load_for_persistent), EXPORT(collect),
    EXPORT(admit),  EXPORT(unload),    EXPORT(unload_written), EXPORT(has_suspects),
    EXPORT(ghost),  EXPORT(adopt),     EXPORT(remove_object),  EXPORT(move_ghost),
    EXPORT(oldest), EXPORT(may_write), EXPORT(has_lost_track), EXPORT(unload_if_unused),
    EXPORT(recently_used), EXPORT(forget_use), EXPORT(newest), EXPORT(set_serial),
    EXPORT(fetch), EXPORT(unload_unless_awaited), EXPORT(unload_all), {0}};

static PyMemberDef members[] = {
    FIXED_FIELD(Cache, storage),   FIELD(Cache, snapshot),       FIXED_FIELD(Cache, objects),
    {"find", T_OBJECT_EX, offsetof(Cache, get), READONLY, NULL},
    {"_new_ghost", T_OBJECT_EX, offsetof(Cache, new_ghost), READONLY, NULL},
    FIELD(Cache, root),            FIXED_FIELD(Cache, shadows),  FIXED_FIELD(Cache, suspects),
    FIXED_FIELD(Cache, stale),     FIXED_FIELD(Cache, polled),   FIXED_FIELD(Cache, lookups),
    FIXED_FIELD(Cache, misflagged), FIXED_FIELD(Cache, loading), FIXED_FIELD(Cache, strays),
    FIXED_FIELD(Cache, classes),   FIXED_FIELD(Cache, workspace), FIXED_FIELD(Cache, lock),
    FIXED_FIELD(Cache, sentinel),  FLAG(Cache, tracks_mutations), FLAG(Cache, is_view),
    FIXED_FIELD(Cache, borrowed),  FLAG(Cache, closed),           FLAG(Cache, reusable),
    FIXED_FIELD(Cache, summary),   FIELD(Cache, handle),
    {"size", T_PYSSIZET, offsetof(Cache, size), READONLY, NULL},
    {"evict_at", T_PYSSIZET, offsetof(Cache, evict_at), 0, NULL},
    {"epoch", T_ULONGLONG, offsetof(Cache, epoch), 0, NULL},
    {"spills", T_ULONGLONG, offsetof(Cache, spills), 0, NULL},
    {"stride", T_INT, offsetof(Cache, stride), READONLY, NULL},
    {"evicts_at_depth", T_INT, offsetof(Cache, evicts_at_depth), 0, NULL},
    {"busy", T_INT, offsetof(Cache, busy), 0, NULL},
    {0}};

PyTypeObject odb_cache_type = {
    RECORD_TYPE(Cache, "CacheBase", members),
    .tp_new = new_cache,
    .tp_methods = methods,
};
