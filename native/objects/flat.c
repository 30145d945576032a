/* A short cut for the most common pickle: a dict of short names to numbers and short strings.
 * Setting up an unpickler costs more than reading one of these. Any other is left to pickle. */
#include "objects.h"

enum {
    PROTO = 0x80, NEWTRUE = 0x88, NEWFALSE = 0x89, SHORT_BINUNICODE = 0x8c, MEMOIZE = 0x94,
    FRAME = 0x95, MARK = '(', STOP = '.', BINFLOAT = 'G', BININT = 'J', BININT1 = 'K',
    BININT2 = 'M', NONE = 'N', SETITEM = 's', SETITEMS = 'u', EMPTY_DICT = '}'
};
enum { HEADER_SIZE = 13, NAMES = 256 };

typedef struct {
    const unsigned char *at, *end;
} input;

/* The next `size` bytes, or NULL if there are fewer. */
static const unsigned char *take(input *in, size_t size)
{
    return (size_t)(in->end - in->at) < size ? NULL : (in->at += size) - size;
}

static int skip(input *in, int opcode)
{
    return in->at < in->end && *in->at == opcode && take(in, 1);
}

static const char *take_text(input *in, Py_ssize_t *size)
{
    const unsigned char *length = take(in, 1), *text = length ? take(in, *length) : NULL;
    *size = text ? *length : 0;
    skip(in, MEMOIZE);
    return (const char *)text;
}

/* The same few names come again and again, so the last of each hash is kept, interned. */
static PyObject *read_name(input *in)
{
    static PyObject *names[NAMES];
    Py_ssize_t size;
    const char *text = skip(in, SHORT_BINUNICODE) ? take_text(in, &size) : NULL;
    if (!text)
        return NULL;
    unsigned hash = 0;
    for (Py_ssize_t i = 0; i < size; i++)
        hash = 31 * hash + (unsigned char)text[i];
    PyObject **known = &names[hash % NAMES];
    if (!*known || PyUnicode_GET_LENGTH(*known) != size || !PyUnicode_IS_ASCII(*known) ||
        memcmp(PyUnicode_DATA(*known), text, (size_t)size)) {
        PyObject *name = PyUnicode_DecodeUTF8(text, size, "surrogatepass");
        if (!name)
            return NULL;
        PyUnicode_InternInPlace(&name);
        Py_XSETREF(*known, name);
    }
    return Py_NewRef(*known);
}

/* Numbers are little-endian, except floats. */
static PyObject *read_number(input *in, size_t size, int opcode)
{
    const unsigned char *bytes = take(in, size);
    if (!bytes)
        return NULL;
    uint64_t bits = 0;
    for (size_t i = 0; i < size; i++)
        bits = bits << 8 | bytes[opcode == BINFLOAT ? i : size - 1 - i];
    double real;
    memcpy(&real, &bits, sizeof real);
    return opcode == BINFLOAT ? PyFloat_FromDouble(real) : PyLong_FromLong((int32_t)bits);
}

static PyObject *read_value(input *in)
{
    const unsigned char *opcode = take(in, 1);
    Py_ssize_t size;
    const char *text;
    switch (opcode ? *opcode : STOP) {
    case NONE: Py_RETURN_NONE;
    case NEWTRUE: Py_RETURN_TRUE;
    case NEWFALSE: Py_RETURN_FALSE;
    case BININT1: return read_number(in, 1, *opcode);
    case BININT2: return read_number(in, 2, *opcode);
    case BININT: return read_number(in, 4, *opcode);
    case BINFLOAT: return read_number(in, 8, *opcode);
    case SHORT_BINUNICODE:
        text = take_text(in, &size);
        return text ? PyUnicode_DecodeUTF8(text, size, "surrogatepass") : NULL;
    default: return NULL;
    }
}

static int read_items(input *in, PyObject *dict)
{
    int is_batch = skip(in, MARK), is_read;
    do {
        PyObject *name = read_name(in), *value = name ? read_value(in) : NULL;
        is_read = value && !PyDict_SetItem(dict, name, value);
        Py_XDECREF(name);
        Py_XDECREF(value);
    } while (is_read && is_batch && !skip(in, SETITEMS));
    return is_read && (is_batch || skip(in, SETITEM)) && skip(in, STOP) && in->at == in->end;
}

/* The dict, with its names interned; or NULL with no error. */
PyObject *odb_read_flat(PyObject *data)
{
    const unsigned char *bytes = (const unsigned char *)PyBytes_AS_STRING(data);
    input in = {bytes, bytes + PyBytes_GET_SIZE(data)};
    if (!take(&in, HEADER_SIZE) || bytes[0] != PROTO || bytes[1] != 5 || bytes[2] != FRAME ||
        bytes[HEADER_SIZE - 2] != EMPTY_DICT || bytes[HEADER_SIZE - 1] != MEMOIZE)
        return NULL;
    PyObject *dict = PyDict_New();
    if (!dict || !read_items(&in, dict)) {
        PyErr_Clear();
        Py_CLEAR(dict);
    }
    return dict;
}
