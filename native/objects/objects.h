/* What the files of the extension objdb.objects.native share. native.pyi describes it to Python.
 *
 * A function that returns int gives 0, or -1 with an exception set, unless it says otherwise.
 * The GIL is what makes a step here atomic, so each says where Python code can run. */
#ifndef ODB_OBJECTS_H
#define ODB_OBJECTS_H

#define PY_SSIZE_T_CLEAN
#define DONT_USE_CPERSISTENCECAPI
#include <Python.h>
#include <stdint.h>
#include <structmember.h>

#include "cPersistence.h"

struct ccobject_head_struct {
    CACHE_HEAD
};

typedef cPersistentObject persistent;

enum {
    GHOST = cPersistent_GHOST_STATE,
    UP_TO_DATE = cPersistent_UPTODATE_STATE,
    CHANGED = cPersistent_CHANGED_STATE,
    STICKY = cPersistent_STICKY_STATE
};

typedef struct {
    PyObject_HEAD
    uintptr_t owner; /* a thread or a greenlet */
    uint64_t collection; /* what odb_collection was when the owner took it */
    unsigned depth, waiters, forks;
} Lock;

typedef struct {
    PyObject_HEAD
    uint64_t *oids;
    size_t count, capacity, sorted; /* the first `sorted` are in order, with no repeats */
} ReadSet;

typedef struct {
    PyObject_HEAD
    PyObject *cls, *default_names, *restore, *deactivate;
    char is_node, is_btrees, is_plain, restores_plainly, needs_baseline, needs_review;
    char has_own_setattr, admits_object_setattr, is_plain_node;
} Layout;

typedef struct {
    PyObject_HEAD
    PyObject *kinds, *layouts, *named, *names, *leaves, *definitions;
    char trusts_all;
} ClassTable;

typedef struct Cache Cache;

/* One in so many operations on collections is weighed. It is prime, so as to fit no pattern. */
enum { MAX_STRIDE = 31 };

typedef struct {
    PyObject_HEAD
    Cache *cache;
    ReadSet *reads;
    PyObject *users, *registered, *staged, *new_objects, *participants, *unprepared, *failure;
    PyObject *watched_names, *watched_classes, *watched_changes, *observer, *spill;
    PyObject *undo_log, *relied_on, *guard, *digest;
    unsigned forks;
    int countdown; /* operations on collections until it looks at how large it has grown */
    char writable, records_keys, has_bulk, has_spilled, is_spilling_paused;
} Workspace;

typedef struct {
    PyObject_HEAD
    PyObject *collection, *cache, *workspace, *found, *read_keys, *overlay, *head_oid;
    PyObject *parts, *tree, *live, *reads, *unprepared, *index_backlog;
    char is_new, has_state; /* beyond the keys in `read_keys` */
} Tracker;

typedef struct {
    PyObject_HEAD
    PyObject *tree, *hidden, *settled, *sorted, *pending, *pending_type;
    Py_ssize_t version, growth;
} WriteBuffer;

struct Cache {
    PyObject_HEAD
    PyObject *storage, *snapshot, *objects, *get, *new_ghost, *root, *borrowed;
    PyObject *shadows, *suspects, *stale, *polled, *lookups, *misflagged, *loading, *strays;
    PyObject *summary, *handle;
    ClassTable *classes;
    Workspace *workspace; /* None between transactions */
    Lock *lock;
    persistent *sentinel;
    Py_ssize_t size, evict_at, loaded;
    unsigned long long epoch, spills;
    unsigned forks;
    int busy, evicts_at_depth, stride;
    char tracks_mutations, is_view, closed, reusable;
};

typedef struct {
    PyObject_HEAD
    PyObject *storage, *per_thread, *generation, *workspace_class;
    ClassTable *classes;
    char writable;
} Pool;

typedef struct {
    PyObject_HEAD
    char needs_finalizing;
} Finalized;

typedef struct {
    Finalized base;
    PyObject *state, *handle, *commit_note, *commit_lock, *committer, *locks;
    PyObject *reads, *written, *writers, *id, *highest_id;
    Pool *pool;
    Workspace *workspace; /* None once the cache has gone back to the pool */
    int state_number;
    char read_only, serializable, exclusive, has_result;
} Transaction;

/* A shadow is a row of nodes, one or more for each mutable value: the value, a header, for a dict
 * its version, and then its members. It holds a reference to the value and to each member. */
typedef union {
    PyObject *object;
    uint64_t version;
    struct {
        unsigned kind : 4;
        unsigned references : 28; /* that the value has while only its holder has it; or 0 */
        uint32_t members;
    } header;
} word;

enum node_kind { LIST, DICT, ATTRIBUTES, INSTANCE, MEMBERS, BYTES, NO_MEMBERS };

enum shadow_flag {
    MUTABLE = 1,        /* something in it can change in place */
    NEEDS_BASELINE = 2, /* classes have a say in what is stored, so only a pickle can judge */
    OPAQUE = 4,         /* something in it can change without the shadow showing that */
    PINNED = 8,         /* we cannot tell whether the program holds a value, so assume that */
    TOO_DEEP = 16,
    CONSTANT = 32 /* said of a class whose instances need no shadow */
};

/* The result of a comparison. HELD may be added to SAME. */
enum verdict { SAME, HELD = 1, DIFFERS = 2, UNSURE = 4 };

typedef struct {
    PyObject_VAR_HEAD
    PyObject *baseline;
    persistent *watched; /* the object, if an assignment to its __dict__ is reported */
    uint16_t flags, polls;
    word words[];
} Shadow;

#define FIRST_MEMBER(node) ((node) + ((node)[1].header.kind - DICT + 0u <= 1 ? 3 : 2))
#define NEXT_NODE(node) (FIRST_MEMBER(node) + (node)[1].header.members)

typedef struct {
    struct odb_address {
        const void *key;
        uintptr_t value;
    } *entries;
    size_t capacity, count;
} address_map;

extern cPersistenceCAPIstruct *odb_persistence;
extern PyTypeObject odb_lock_type, odb_read_set_type, odb_layout_type, odb_class_table_type,
    odb_workspace_type, odb_cache_type, odb_shadow_type, odb_persistent_type, odb_slot_type,
    odb_attributes_type, odb_tracker_type, odb_map_type, odb_finalized_type, odb_transaction_type,
    odb_pool_type;
extern PyMethodDef odb_actor_functions[], odb_ring_functions[], odb_shadow_functions[],
    odb_reference_functions[], odb_staging_functions[], odb_persistent_functions[],
    odb_collection_functions[], odb_search_functions[], odb_transaction_functions[],
    odb_block_functions[],    odb_comparison_functions[];
extern PyTypeObject odb_write_buffer_type;
extern PyMethodDef odb_adopting_functions[], odb_leaf_functions[], odb_unloading_functions[],
    odb_key_encoding_functions[];
extern PyObject *odb_node_classes, *odb_pickle_loads;
extern unsigned odb_fork_count;

#define IS_PERSISTENT(object) PyObject_TypeCheck(object, odb_persistence->pertype)
#define IS_SET(field) ((PyObject *)(field) != Py_None)
#define UNUSED __attribute__((unused))

/* An interned string that is made once. */
#define NAME(text)                                                                                 \
    ({                                                                                             \
        static PyObject *name_;                                                                    \
        name_ ? name_ : (name_ = PyUnicode_InternFromString(text));                                \
    })
#define CALL_METHOD(self, name, ...)                                                               \
    ({                                                                                             \
        void *arguments_[] = {self, ##__VA_ARGS__};                                                \
        odb_call_method(NAME(name), arguments_, sizeof arguments_ / sizeof *arguments_);           \
    })

#define FUNCTION(name)                                                                             \
    static PyObject *name(PyObject *module UNUSED, PyObject *const *args, Py_ssize_t count)
#define METHOD(type, name) static PyObject *name(type *self, PyObject *const *args, Py_ssize_t count)
#define EXPORT_AS(text, name) {text, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}
#define EXPORT(name) EXPORT_AS(#name, name)
#define EXPECT(kinds)                                                                              \
    if (odb_check_arguments(args, count, kinds))                                                   \
    return NULL

#define FIELD(type, name) {#name, T_OBJECT_EX, offsetof(type, name), 0, NULL}
#define FIXED_FIELD(type, name) {#name, T_OBJECT_EX, offsetof(type, name), READONLY, NULL}
#define PRIVATE_FIELD(type, name) {"_" #name, T_OBJECT_EX, offsetof(type, name), 0, NULL}
#define FLAG(type, name) {#name, T_BOOL, offsetof(type, name), 0, NULL}

/* For a base class whose references are all listed among its members, and begin as None. */
#define RECORD_TYPE(type, name, members)                                                           \
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.objects.native." name,                         \
                                .tp_basicsize = sizeof(type), .tp_members = members,               \
                                .tp_flags = Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC,              \
                                .tp_traverse = odb_traverse_fields, .tp_clear = odb_clear_fields,  \
                                .tp_dealloc = odb_free_fields

static inline int odb_is_atom(PyObject *value)
{
    PyTypeObject *type = Py_TYPE(value);
    return type == &PyUnicode_Type || type == &PyLong_Type || type == &PyFloat_Type ||
           type == &PyBytes_Type || type == &PyBool_Type || value == Py_None;
}

/* Whether the name begins with _p_ or _v_, as that letter says. */
static inline int odb_has_prefix(PyObject *name, Py_UCS4 letter)
{
    return PyUnicode_Check(name) && PyUnicode_GET_LENGTH(name) >= 3 &&
           PyUnicode_READ_CHAR(name, 0) == '_' && PyUnicode_READ_CHAR(name, 1) == letter &&
           PyUnicode_READ_CHAR(name, 2) == '_';
}

static inline int odb_is_volatile(PyObject *name)
{
    return odb_has_prefix(name, 'v') || odb_has_prefix(name, 'p');
}

/* Count a loaded object as used, by moving it to the recent end of its cache's ring. */
static inline void odb_touch(persistent *object)
{
    CPersistentRing *place = &object->ring;
    if (!place->r_next || !object->cache)
        return;
    CPersistentRing *home = &object->cache->ring_home;
    if (home->r_prev == place)
        return;
    place->r_prev->r_next = place->r_next;
    place->r_next->r_prev = place->r_prev;
    *place = (CPersistentRing){.r_prev = home->r_prev, .r_next = home};
    home->r_prev->r_next = place;
    home->r_prev = place;
}

/* The object's cache, or NULL if it is not stored or another library's jar has it. */
static inline Cache *odb_cache_of(persistent *object)
{
    PyObject *jar = object->jar;
    return jar && PyObject_TypeCheck(jar, &odb_cache_type) ? (Cache *)jar : NULL;
}

/* The participant, if it is a tracker that has done nothing but look up keys; else NULL. */
static inline Tracker *odb_idle_tracker(PyObject *participant)
{
    Tracker *tracker = (Tracker *)participant;
    return PyObject_TypeCheck(participant, &odb_tracker_type) && !tracker->has_state ? tracker : NULL;
}

static inline PyObject *odb_call_method(PyObject *name, void **given, size_t count)
{
    PyObject *arguments[8];
    for (size_t i = 0; i < count; i++)
        arguments[i] = given[i];
    return PyObject_VectorcallMethod(name, arguments, count, NULL);
}

/* After a fork the transaction is the parent's, so the child must not commit it too. */
static inline int odb_is_open(Workspace *workspace)
{
    Cache *cache = workspace->cache;
    return cache->workspace == workspace && !cache->closed && workspace->forks == odb_fork_count;
}

static inline int odb_has_lost_track(Cache *cache)
{
    return cache->loaded != cache->sentinel->cache->non_ghost_count;
}

/* The status of a call whose result is of no use. */
static inline int odb_done(PyObject *result)
{
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static inline PyObject *odb_none_unless(int status)
{
    return status ? NULL : Py_NewRef(Py_None);
}

/* types.c */
int odb_check_arguments(PyObject *const *args, Py_ssize_t count, const char *kinds);
PyObject *odb_new_fields(PyTypeObject *type, PyObject *args, PyObject *keywords);
int odb_traverse_fields(PyObject *self, visitproc visit, void *arg);
int odb_clear_fields(PyObject *self);
void odb_free_fields(PyObject *self);
int odb_set_field(void *field, PyObject *value);
int odb_detach_attributes(PyObject *object);
int odb_detach_ghost(PyObject *object);
int odb_is_python_class(PyTypeObject *type);
PyTypeObject *odb_builtin_base(PyTypeObject *type);
int odb_each_slot(PyObject *object, int (*call)(PyObject **, const char *, void *), void *argument);
int odb_discard(PyObject *dict, PyObject *key);

/* addresses.c */
uintptr_t *odb_map_find(const address_map *map, const void *key);
int odb_map_put(address_map *map, const void *key, uintptr_t value);
void odb_map_remove(address_map *map, const void *key);

/* actors.c, lock.c */
PyObject *odb_current_actor(void);
PyObject *odb_current_greenlet(void);
uintptr_t odb_identity(void);
int odb_acquire(Lock *lock);
void odb_acquire_surely(Lock *lock);
int odb_is_mine(Lock *lock);
int odb_is_interrupted(Lock *lock);
void odb_let_waiters_pass(Lock *lock);

static inline void odb_release(Lock *lock)
{
    lock->depth -= lock->depth > 0;
}

/* finalizers.c */
extern uint64_t odb_collection; /* the number of the garbage collection under way, or 0 */
extern uintptr_t odb_collector; /* the thread or greenlet that runs it */
int odb_watch_collections(void);
PyObject *odb_take_error(void);
void odb_raise_later(PyObject *error);

/* read_set.c */
uint64_t odb_oid_number(const char *oid);
int odb_read_set_add(ReadSet *reads, PyObject *oid);
int odb_read_set_update(ReadSet *reads, ReadSet *other);
int odb_read_set_meets(ReadSet *reads, PyObject *joined);
ReadSet *odb_read_set_copy(ReadSet *reads);
PyObject *odb_read_set_joined(ReadSet *reads);

/* ring.c */
void odb_link(persistent *object);
void odb_unlink(persistent *object);
void odb_set_size(persistent *object, Py_ssize_t bytes);
void odb_set_serial(persistent *object, uint64_t commit_id);

/* shadow.c, comparison.c, watchers.c */
enum shadow_depth { IF_MUTABLE, ATTRIBUTES_ONLY, IN_FULL };
int odb_take_shadow(PyObject *root, Py_ssize_t pickled_size, int tracks, int depth, Shadow **shadow,
                    Py_ssize_t *bytes, int *flags);
Py_ssize_t odb_size_if_flat(PyObject *object);
int odb_compare(Shadow *shadow);
int odb_compare_from(Shadow *shadow, word *first);
int odb_is_held(const word *node);
int odb_start_watchers(void);
uint64_t odb_dict_version(PyObject *dict, int start);
int odb_watch_attributes(Shadow *shadow, persistent *object);
void odb_unwatch_attributes(Shadow *shadow);

/* classes.c */
Layout *odb_layout_of(ClassTable *classes, PyTypeObject *type);
int odb_has_rebound_names(ClassTable *classes);

/* tracking.c */
int odb_admit(Cache *cache, persistent *object, Layout *layout, Py_ssize_t pickled_size, int depth);
int odb_collect(Cache *cache, int trust_opaque);
int odb_has_suspects(Cache *cache);
int odb_poll(Cache *cache);
int odb_review_suspects(Cache *cache);

/* indexed.c */
int odb_before_watched_change(Cache *cache, persistent *object, PyObject *name);
int odb_note_if_watched(Cache *cache, persistent *object, Shadow *shadow);

/* loading.c, unloading.c */
PyObject *odb_fetch_record(Cache *cache, PyObject *oid);
int odb_load(Cache *cache, persistent *object);
PyObject *odb_setstate(Cache *cache, persistent *object);
int odb_add_ghost(Cache *cache, PyObject *oid, PyObject *object, Layout *layout);
int odb_catch_strays(Cache *cache, persistent *ghost, Layout *layout);
int odb_unload(Cache *cache, persistent *object);
int odb_unload_all(Cache *cache, PyObject *snapshot);
int odb_unload_written(Cache *cache, PyObject *written, PyObject *snapshot, int spare_read);

/* pickler.c, unpickler.c */
int odb_pickle_constant(PyObject *state, PyObject *names, PyObject **data, PyObject **references);
PyObject *odb_unpickle_builtin(Cache *cache, PyObject *data, PyObject *oids, PyObject *found);

/* adopting.c, entries.c, keys.c */
int odb_adopt_if_ordinary(Workspace *workspace, persistent *object);
int odb_check_write(PyObject *write);
int odb_is_value_object(PyObject *entry);
int odb_stands_itself(PyObject *value);
PyObject *odb_get(Tracker *tracker, PyObject *key, PyObject *fallback);
PyObject *odb_set(Tracker *tracker, PyObject *key, PyObject *value);

/* references.c */
PyObject *odb_resolver(Cache *cache, PyObject *oids, PyObject *found);
PyObject *odb_new_ghost(Cache *cache, PyObject *oid, Layout *layout);

/* cache.c, pool.c */
int odb_serve(Cache *cache, Workspace *workspace, PyObject *snapshot);
int odb_end(Cache *cache);
int odb_take_back(Pool *pool, Cache *cache);

/* transaction.c, blocks.c, proposal.c */
int odb_transaction_is_open(Transaction *transaction);
int odb_enter_block(Transaction *transaction);
int odb_count(PyObject *handle, PyObject *name, Py_ssize_t amount);
PyObject *odb_propose(Workspace *workspace, PyObject *handle, PyObject *note, PyTypeObject *type,
                      PyTypeObject *record_type, PyObject *internal_classes);

/* workspace.c, staging.c */
PyObject *odb_new_workspace(PyTypeObject *type, Cache *cache, int writable);
int odb_stage_if_simple(Workspace *workspace);
int odb_write_set(Workspace *workspace, PyObject **oids, PyObject **writers);
int odb_add_relied_on(Workspace *workspace, ReadSet *reads, PyObject *participants);
int odb_end_workspace(Workspace *workspace);
int odb_end_committed(Workspace *workspace, PyObject *lock);
int odb_add_user(Workspace *workspace);
int odb_may_write(Cache *cache, PyObject *actor);
int odb_stage_constants(Workspace *workspace);
PyObject *odb_fates(Workspace *workspace, PyObject *internal_classes);
PyObject *odb_records(Workspace *workspace, PyTypeObject *type);

/* persistent.c */
int odb_use(persistent *object);

#endif
