/* The common cases of encode_key, in collections/key_encoding.py: a short key of strings and ints
 * of 63 bits, or a tuple of those. An index encodes several for each value. */
#include "objects.h"

enum { END, BYTES_TAG = 2, STR_TAG, TUPLE_TAG, NUMBER_TAG };
enum { ESCAPE = 0xFF, ZERO = 0x80, MAX_SIZE = 1024 };

typedef struct {
    size_t size;
    unsigned char bytes[MAX_SIZE];
} output;

/* Each of these returns 1, or 0 if the key is left to Python. */

static int put_string(output *out, int tag, const char *data, size_t size)
{
    if (size > MAX_SIZE || 2 * size + 2 > MAX_SIZE - out->size)
        return 0;
    unsigned char *at = out->bytes + out->size;
    *at++ = (unsigned char)tag;
    for (size_t i = 0; i < size; i++)
        if (!(*at++ = (unsigned char)data[i]))
            *at++ = ESCAPE;
    *at++ = END;
    out->size = (size_t)(at - out->bytes);
    return 1;
}

static int put_int(output *out, PyObject *key)
{
    int overflows;
    long long number = PyLong_AsLongLongAndOverflow(key, &overflows);
    if (overflows || number == LLONG_MIN || 10 > MAX_SIZE - out->size)
        return 0;
    uint64_t doubled = 2 * (uint64_t)(number < 0 ? -number : number);
    int size = doubled ? 8 - __builtin_clzll(doubled) / 8 : 0, inversion = number < 0 ? 0xFF : 0;
    out->bytes[out->size++] = NUMBER_TAG;
    out->bytes[out->size++] = (unsigned char)((ZERO + size) ^ inversion);
    while (size--)
        out->bytes[out->size++] = (unsigned char)(doubled >> 8 * size) ^ (unsigned char)inversion;
    return 1;
}

static int put_atom(output *out, PyObject *key)
{
    if (PyLong_CheckExact(key))
        return put_int(out, key);
    if (PyBytes_CheckExact(key))
        return put_string(out, BYTES_TAG, PyBytes_AS_STRING(key), (size_t)PyBytes_GET_SIZE(key));
    /* For any other string Python would keep the UTF-8 beside it. */
    return PyUnicode_CheckExact(key) && PyUnicode_IS_COMPACT_ASCII(key) &&
           put_string(out, STR_TAG, PyUnicode_DATA(key), (size_t)PyUnicode_GET_LENGTH(key));
}

static int put_tuple(output *out, PyObject *key)
{
    out->bytes[out->size++] = TUPLE_TAG;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(key); i++)
        if (!put_atom(out, PyTuple_GET_ITEM(key, i)) || out->size == MAX_SIZE)
            return 0;
    out->bytes[out->size++] = END;
    return 1;
}

static PyObject *encode_key(PyObject *encode_any, PyObject *key)
{
    output out;
    out.size = 0;
    if (PyTuple_CheckExact(key) ? put_tuple(&out, key) : put_atom(&out, key))
        return PyBytes_FromStringAndSize((char *)out.bytes, (Py_ssize_t)out.size);
    return PyObject_CallOneArg(encode_any, key);
}

FUNCTION(key_encoder)
{
    static PyMethodDef definition = {"encode_key", encode_key, METH_O, NULL};
    EXPECT("O");
    return PyCFunction_New(&definition, args[0]);
}

PyMethodDef odb_key_encoding_functions[] = {EXPORT(key_encoder), {0}};
