/* The fields of a Layout and a ClassTable that the C code reads. Python fills them in. */
#include "objects.h"

static PyMemberDef layout_members[] = {
    FIELD(Layout, cls),           FIELD(Layout, default_names),
    FIELD(Layout, restore),       FIELD(Layout, deactivate),
    FLAG(Layout, is_node),        FLAG(Layout, is_btrees),
    FLAG(Layout, is_plain),       FLAG(Layout, restores_plainly),
    FLAG(Layout, needs_baseline), FLAG(Layout, needs_review),
    FLAG(Layout, has_own_setattr), FLAG(Layout, admits_object_setattr),
    FLAG(Layout, is_plain_node),
    {0}};

PyTypeObject odb_layout_type = {
    RECORD_TYPE(Layout, "LayoutBase", layout_members),
    .tp_new = odb_new_fields,
};

/* Borrowed, since the table keeps it. Python code runs for a class that is new to the table. */
Layout *odb_layout_of(ClassTable *classes, PyTypeObject *type)
{
    PyObject *layout = PyDict_GetItem(classes->layouts, (PyObject *)type);
    if (!layout) {
        layout = CALL_METHOD(classes, "layout_of", type);
        Py_XDECREF(layout);
    }
    return (Layout *)layout;
}

static PyObject *new_table(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    ClassTable *self = (ClassTable *)odb_new_fields(type, args, keywords);
    if (self && (odb_set_field(&self->kinds, PyDict_New()) ||
                 odb_set_field(&self->layouts, PyDict_New()) ||
                 odb_set_field(&self->named, PyDict_New()) ||
                 odb_set_field(&self->names, PyDict_New()) ||
                 odb_set_field(&self->leaves, PySet_New(NULL)) ||
                 odb_set_field(&self->definitions, PyList_New(0))))
        Py_CLEAR(self);
    return (PyObject *)self;
}

/* Returns 1 if a module has bound the name of a known class to another, as a reload does. */
int odb_has_rebound_names(ClassTable *self)
{
    for (Py_ssize_t i = 0; i < PyList_GET_SIZE(self->definitions); i++) {
        PyObject **definition = &PyTuple_GET_ITEM(PyList_GET_ITEM(self->definitions, i), 0);
        PyObject *found = PyDict_GetItemWithError(definition[0], definition[1]);
        if (found && found != definition[2])
            return 1;
    }
    return PyErr_Occurred() ? -1 : 0;
}

static PyMemberDef table_members[] = {
    FIXED_FIELD(ClassTable, kinds),  FIXED_FIELD(ClassTable, layouts),
    FIXED_FIELD(ClassTable, named),  FIXED_FIELD(ClassTable, definitions),
    FIXED_FIELD(ClassTable, names),
    FIXED_FIELD(ClassTable, leaves), FLAG(ClassTable, trusts_all),
    {0}};

PyTypeObject odb_class_table_type = {
    RECORD_TYPE(ClassTable, "ClassTableBase", table_members),
    .tp_new = new_table,
};
