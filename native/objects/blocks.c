/* The `with` blocks and decorated calls that are running, which a decorated call joins.
 *
 * A context variable has the innermost, as (actor, transaction, outer block). The actor is there
 * because a child task inherits the context, and the context because a pool's thread serves many
 * requests. The reference is weak, so that a block that was never left does not keep its
 * transaction open. */
#include "objects.h"

enum { ACTOR, TRANSACTION, OUTER };

static PyObject *blocks;

/* A new reference to it, or to None. */
static PyObject *innermost(void)
{
    PyObject *block;
    if (!blocks && !(blocks = PyContextVar_New("objdb.blocks", Py_None)))
        return NULL;
    return PyContextVar_Get(blocks, NULL, &block) ? NULL : block;
}

/* Borrowed; NULL if it is gone. */
static Transaction *transaction_of(PyObject *block)
{
    PyObject *transaction = PyObject_CallNoArgs(PyTuple_GET_ITEM(block, TRANSACTION));
    Py_XDECREF(transaction); /* it had other references, or we would not have got it */
    return IS_SET(transaction) ? (Transaction *)transaction : NULL;
}

static Transaction *open_in(PyObject *block)
{
    Transaction *transaction = transaction_of(block);
    return transaction && odb_transaction_is_open(transaction) ? transaction : NULL;
}

int odb_enter_block(Transaction *transaction)
{
    PyObject *actor = odb_current_actor(), *first = actor ? innermost() : NULL, *outer = first;
    while (outer && IS_SET(outer) && !open_in(outer)) /* it was left in another context */
        outer = PyTuple_GET_ITEM(outer, OUTER);
    PyObject *reference = outer ? PyWeakref_NewRef((PyObject *)transaction, NULL) : NULL;
    PyObject *block = reference ? PyTuple_Pack(3, actor, reference, outer) : NULL;
    int status = odb_done(block ? PyContextVar_Set(blocks, block) : NULL);
    Py_XDECREF(block);
    Py_XDECREF(reference);
    Py_XDECREF(first);
    Py_XDECREF(actor);
    return status;
}

FUNCTION(enter_block)
{
    EXPECT("x");
    return odb_none_unless(odb_enter_block((Transaction *)args[0]));
}

FUNCTION(leave_block)
{
    EXPECT("x");
    PyObject *block = innermost();
    int failed = !block || (IS_SET(block) && (PyObject *)transaction_of(block) == args[0] &&
                            odb_done(PyContextVar_Set(blocks, PyTuple_GET_ITEM(block, OUTER))));
    Py_XDECREF(block);
    return odb_none_unless(failed);
}

FUNCTION(open_blocks)
{
    EXPECT("");
    PyObject *first = innermost();
    if (first == Py_None)
        Py_SETREF(first, PyTuple_New(0));
    if (!first || !PyTuple_GET_SIZE(first))
        return first;
    PyObject *actor = odb_current_actor(), *found = actor ? PyList_New(0) : NULL;
    for (PyObject *block = first; found && IS_SET(block); block = PyTuple_GET_ITEM(block, OUTER)) {
        Transaction *transaction = PyTuple_GET_ITEM(block, ACTOR) == actor ? open_in(block) : NULL;
        if (transaction && PyList_Append(found, (PyObject *)transaction))
            Py_CLEAR(found);
    }
    Py_XDECREF(actor);
    Py_DECREF(first);
    return found;
}

PyMethodDef odb_block_functions[] = {EXPORT(enter_block), EXPORT(leave_block), EXPORT(open_blocks), {0}};
