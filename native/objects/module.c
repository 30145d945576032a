/* The extension objdb.objects.native: the steps that run for each attribute, object or key. */
#include "objects.h"

#include <pthread.h>

cPersistenceCAPIstruct *odb_persistence;
PyObject *odb_node_classes, *odb_pickle_loads;
unsigned odb_fork_count;

static void count_fork(void)
{
    odb_fork_count++;
}

static int import_dependencies(void)
{
    PyObject *persistence = PyImport_ImportModule("persistent.cPersistence");
    Py_XDECREF(persistence);
    if (!persistence || !(odb_persistence = PyCapsule_Import("persistent.cPersistence.CAPI", 0)))
        return -1;
    if (odb_persistence->pertype->tp_basicsize != sizeof(persistent)) {
        PyErr_SetString(PyExc_ImportError,
                        "this version of `persistent` lays out its objects in a way that objdb "
                        "was not built for; install persistent 6, and then objdb again");
        return -1;
    }
    PyObject *pickle = PyImport_ImportModule("pickle");
    odb_pickle_loads = pickle ? PyObject_GetAttrString(pickle, "loads") : NULL;
    Py_XDECREF(pickle);
    return odb_pickle_loads ? 0 : -1;
}

static int add_types(PyObject *module)
{
    PyTypeObject *types[] = {
        &odb_lock_type,      &odb_read_set_type,     &odb_layout_type,  &odb_class_table_type,
        &odb_workspace_type, &odb_cache_type,        &odb_shadow_type,  &odb_persistent_type,
        &odb_slot_type,      &odb_attributes_type,   &odb_tracker_type, &odb_map_type,
        &odb_finalized_type, &odb_transaction_type,  &odb_pool_type,    &odb_write_buffer_type};
    odb_persistent_type.tp_base = odb_persistence->pertype;
    odb_slot_type.tp_base = &PyMemberDescr_Type;
    odb_attributes_type.tp_base = &PyDict_Type;
    for (size_t i = 0; i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]))
            return -1;
    return PyModule_AddObjectRef(module, "Base", (PyObject *)odb_persistence->pertype);
}

static int add_functions(PyObject *module)
{
    PyMethodDef *tables[] = {odb_actor_functions,      odb_ring_functions,    odb_shadow_functions,
                             odb_reference_functions,  odb_staging_functions, odb_search_functions,
                             odb_persistent_functions, odb_transaction_functions, odb_comparison_functions,
                             odb_collection_functions, odb_block_functions, odb_adopting_functions,
                             odb_leaf_functions, odb_unloading_functions, odb_key_encoding_functions};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(tables); i++)
        if (PyModule_AddFunctions(module, tables[i]))
            return -1;
    return 0;
}

static int add_constants(PyObject *module)
{
    odb_node_classes = PyList_New(0);
    return PyModule_AddObjectRef(module, "NODE_CLASSES", odb_node_classes) ||
           PyModule_AddIntMacro(module, UP_TO_DATE) || PyModule_AddIntMacro(module, SAME) ||
           PyModule_AddIntMacro(module, HELD) || PyModule_AddIntMacro(module, DIFFERS) ||
           PyModule_AddIntMacro(module, UNSURE) || PyModule_AddIntMacro(module, MUTABLE) ||
           PyModule_AddIntMacro(module, NEEDS_BASELINE) || PyModule_AddIntMacro(module, OPAQUE) ||
           PyModule_AddIntMacro(module, TOO_DEEP) || PyModule_AddIntMacro(module, CONSTANT);
}

PyMODINIT_FUNC PyInit_native(void)
{
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "objdb.objects.native",
                                     .m_size = -1};
    PyObject *module = PyModule_Create(&definition);
    if (module && (import_dependencies() || add_types(module) || add_functions(module) ||
                   add_constants(module) || odb_start_watchers() || odb_watch_collections()))
        Py_CLEAR(module);
    pthread_atfork(NULL, NULL, count_fork);
    return module;
}
