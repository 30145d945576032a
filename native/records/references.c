/* The persistent_load of a pickle that is read without its classes. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

enum { OID = 8 };

typedef struct {
    PyObject_HEAD
    PyTypeObject *reference_type;
    PyObject *error_type, *oids;
    Py_ssize_t left;
} References;

static PyObject *oid_name, *kind_name;

static PyObject *references_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *oids, *reference_type, *error_type;
    if (!PyArg_ParseTuple(args, "SO!O", &oids, &PyType_Type, &reference_type, &error_type) ||
        !(oid_name || (oid_name = PyUnicode_InternFromString("oid"))) ||
        !(kind_name || (kind_name = PyUnicode_InternFromString("kind"))))
        return NULL;
    References *self = (References *)type->tp_alloc(type, 0);
    if (self) {
        self->reference_type = (PyTypeObject *)Py_NewRef(reference_type);
        self->error_type = Py_NewRef(error_type);
        self->oids = Py_NewRef(oids);
        self->left = PyBytes_GET_SIZE(oids) / OID;
    }
    return (PyObject *)self;
}

static void references_dealloc(References *self)
{
    Py_DECREF(self->reference_type);
    Py_DECREF(self->error_type);
    Py_DECREF(self->oids);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *references_take(References *self, PyObject *kind)
{
    if (!self->left)
        return PyErr_Format(self->error_type, "it has more references than its record");
    if (!PyUnicode_CheckExact(kind))
        return PyErr_Format(self->error_type, "a reference does not name its class");
    Py_ssize_t at = PyBytes_GET_SIZE(self->oids) / OID - self->left--;
    PyObject *oid = PyBytes_FromStringAndSize(PyBytes_AS_STRING(self->oids) + at * OID, OID);
    PyObject *reference = oid ? self->reference_type->tp_alloc(self->reference_type, 0) : NULL;
    if (reference && (PyObject_SetAttr(reference, oid_name, oid) ||
                      PyObject_SetAttr(reference, kind_name, kind)))
        Py_CLEAR(reference);
    Py_XDECREF(oid);
    return reference;
}

PyTypeObject odb_references_type = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "objdb.storage.log.native.References",
    .tp_basicsize = sizeof(References),
    .tp_new = references_new,
    .tp_dealloc = (destructor)references_dealloc,
    .tp_methods = (PyMethodDef[]){{"take", (PyCFunction)references_take, METH_O, NULL}, {0}},
    .tp_members = (PyMemberDef[]){
        {"left", T_PYSSIZET, offsetof(References, left), READONLY, NULL},
        {0},
    },
};
