/* A short cut for pickling a constant state: numbers, strings and references, in tuples and in one
 * outer dict of attributes. Setting up a pickler costs more than writing one of these. The result
 * is an ordinary pickle, but it has no frame, and only what occurs twice goes into its memo.
 *
 * No Python code runs while it writes, so one buffer serves all threads. Each function that writes
 * returns 1, or 0 if the state is left to pickle. */
#include "objects.h"
#include "opcodes.h"

enum { MAX_SIZE = 32 << 10, MAX_DEPTH = 8, MAX_VALUES = 1024, MAX_MEMO = 256 };
enum { PLACES = 4 * MAX_VALUES };

static struct {
    PyObject *names; /* of the classes that are fine to refer to */
    size_t size, references, values, memo;
    PyObject *reference[MAX_VALUES];
    struct written {
        PyObject *value;
        uint16_t place, end; /* in `at_place`, and in the buffer */
        int16_t memo;        /* -1 until it occurs again */
    } value[MAX_VALUES];
    uint16_t at_place[PLACES]; /* a hash table of the values by address: their numbers, from 1 */
    unsigned char buffer[MAX_SIZE];
} out;

/* The number follows the opcode, and is little-endian. */
static int put(int opcode, uint64_t number, size_t size)
{
    if (1 + size > MAX_SIZE - out.size)
        return 0;
    unsigned char *at = out.buffer + out.size;
    out.size += 1 + size;
    *at++ = (unsigned char)opcode;
    for (size_t i = 0; i < size; i++)
        at[i] = (unsigned char)(number >> 8 * i);
    return 1;
}

static int put_int(PyObject *value)
{
    int overflows;
    long long number = PyLong_AsLongLongAndOverflow(value, &overflows);
    if (overflows)
        return 0;
    if (number >= 0 && number <= UINT16_MAX)
        return number <= UINT8_MAX ? put(BININT1, number, 1) : put(BININT2, number, 2);
    if (number >= INT32_MIN && number <= INT32_MAX)
        return put(BININT, number, 4);
    size_t size = 5;
    while (size < 8 && (number < 0 ? ~number : number) >> (8 * size - 1))
        size++;
    return put(LONG1, 0, 0) && put((int)size, number, size);
}

static int put_float(double real)
{
    uint64_t bits;
    memcpy(&bits, &real, sizeof bits);
    return put(BINFLOAT, __builtin_bswap64(bits), 8); /* these alone are big-endian */
}

static int put_string(int if_short, int if_long, const char *data, size_t size)
{
    if (!(size <= UINT8_MAX ? put(if_short, size, 1) : put(if_long, size, 4)) ||
        size > MAX_SIZE - out.size)
        return 0;
    memcpy(out.buffer + out.size, data, size);
    out.size += size;
    return 1;
}

static int put_text(PyObject *text)
{
    Py_ssize_t size;
    if (PyUnicode_GET_LENGTH(text) > MAX_SIZE)
        return 0;
    const char *data = PyUnicode_AsUTF8AndSize(text, &size);
    if (!data)
        PyErr_Clear(); /* it has a lone surrogate */
    return data && put_string(SHORT_BINUNICODE, BINUNICODE, data, (size_t)size);
}

static int put_value(PyObject *value, int levels);

static int put_tuple(PyObject *tuple, int levels)
{
    Py_ssize_t size = PyTuple_GET_SIZE(tuple);
    if (!levels || (size > 3 && !put(MARK, 0, 0)))
        return 0;
    for (Py_ssize_t i = 0; i < size; i++)
        if (!put_value(PyTuple_GET_ITEM(tuple, i), levels - 1))
            return 0;
    return put(size > 3 ? TUPLE : size ? TUPLE1 + (int)size - 1 : EMPTY_TUPLE, 0, 0);
}

/* Where the value is in the hash table, or would go. */
static size_t place_of(PyObject *value)
{
    size_t place = (size_t)((uint64_t)(uintptr_t)value * 0x9E3779B97F4A7C15u >> 40) % PLACES;
    while (out.at_place[place] && out.value[out.at_place[place] - 1].value != value)
        place = (place + 1) % PLACES;
    return place;
}

/* The first time, go back and have the earlier occurrence put into the memo. */
static int put_again(struct written *earlier)
{
    if (earlier->memo < 0) {
        if (out.memo == MAX_MEMO || 2 > MAX_SIZE - out.size)
            return 0;
        unsigned char *at = out.buffer + earlier->end;
        memmove(at + 2, at, out.size - earlier->end);
        out.size += 2;
        at[0] = BINPUT;
        at[1] = (unsigned char)(earlier->memo = (int16_t)out.memo++);
        for (struct written *later = earlier + 1; later < out.value + out.values; later++)
            later->end += 2;
    }
    return put(BINGET, (uint64_t)earlier->memo, 1);
}

/* A string or a tuple. One that is shared stays so, and is written once. */
static int put_shared(PyObject *value, int levels)
{
    size_t number = Py_REFCNT(value) > 1 ? out.at_place[place_of(value)] : 0;
    if (number)
        return put_again(&out.value[number - 1]);
    int is_put = PyUnicode_CheckExact(value) ? put_text(value)
                 : PyTuple_CheckExact(value) ? put_tuple(value, levels)
                                             : put_string(SHORT_BINBYTES, BINBYTES, PyBytes_AS_STRING(value),
                                                          (size_t)PyBytes_GET_SIZE(value));
    if (!is_put || Py_REFCNT(value) == 1)
        return is_put;
    if (out.values == MAX_VALUES)
        return 0;
    size_t place = place_of(value);
    out.value[out.values++] = (struct written){value, (uint16_t)place, (uint16_t)out.size, -1};
    out.at_place[place] = (uint16_t)out.values;
    return 1;
}

static int put_reference(PyObject *object)
{
    /* A metaclass could hash the class with Python code. */
    int is_hashed_in_c = Py_TYPE(Py_TYPE(object))->tp_hash == PyType_Type.tp_hash;
    PyObject *name = is_hashed_in_c ? PyDict_GetItem(out.names, (PyObject *)Py_TYPE(object)) : NULL;
    if (!name || !PyUnicode_CheckExact(name) || out.references == MAX_VALUES)
        return 0;
    out.reference[out.references++] = object;
    Py_INCREF(name); /* or it would not seem shared */
    int is_put = put_shared(name, 0) && put(BINPERSID, 0, 0);
    Py_DECREF(name);
    return is_put;
}

static int put_value(PyObject *value, int levels)
{
    if (PyLong_CheckExact(value))
        return put_int(value);
    if (PyTuple_CheckExact(value) && !PyTuple_GET_SIZE(value))
        return put(EMPTY_TUPLE, 0, 0);
    if (PyUnicode_CheckExact(value) || PyBytes_CheckExact(value) || PyTuple_CheckExact(value))
        return put_shared(value, levels);
    if (PyFloat_CheckExact(value))
        return put_float(PyFloat_AS_DOUBLE(value));
    if (value == Py_None || PyBool_Check(value))
        return put(value == Py_None ? NONE : value == Py_True ? NEWTRUE : NEWFALSE, 0, 0);
    return IS_PERSISTENT(value) && put_reference(value);
}

static int put_attributes(PyObject *dict)
{
    Py_ssize_t size = PyDict_GET_SIZE(dict);
    if (!put(EMPTY_DICT, 0, 0) || (size > 1 && !put(MARK, 0, 0)))
        return 0;
    PyObject *name, *value;
    for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &name, &value);)
        if (!PyUnicode_CheckExact(name) || odb_is_volatile(name) || !put_shared(name, 0) ||
            !put_value(value, MAX_DEPTH))
            return 0;
    return !size || put(size > 1 ? SETITEMS : SETITEM, 0, 0);
}

/* Returns 1 with the two parts of an image, 0 if the state is left to pickle, or -1. */
int odb_pickle_constant(PyObject *state, PyObject *names, PyObject **data, PyObject **references)
{
    int collects = PyGC_Disable(); /* a collection could run any code */
    out.names = names;
    out.size = out.references = out.memo = 0;
    int status = put(PROTO, PROTOCOL, 1) &&
                 (PyDict_CheckExact(state) ? put_attributes(state) : put_value(state, MAX_DEPTH)) &&
                 put(STOP, 0, 0);
    while (out.values)
        out.at_place[out.value[--out.values].place] = 0;
    if (status) {
        *data = PyBytes_FromStringAndSize((char *)out.buffer, (Py_ssize_t)out.size);
        *references = *data ? PyTuple_New((Py_ssize_t)out.references) : NULL;
        for (size_t i = 0; *references && i < out.references; i++)
            PyTuple_SET_ITEM(*references, i, Py_NewRef(out.reference[i]));
        if (!*references) {
            Py_CLEAR(*data);
            status = -1;
        }
    }
    if (collects)
        PyGC_Enable();
    return status;
}
