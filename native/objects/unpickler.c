/* A short cut for the most common pickles: numbers, strings and references, in tuples, lists and
 * dicts. Setting up an unpickler costs more than reading one of these. Any other is left to pickle,
 * as is one that is damaged. A function that reads returns 1, or 0 to give up. */
#include "objects.h"
#include "opcodes.h"

enum { MAX_STACK = 512, MAX_MEMO = 256, MAX_MARKS = 16, NAMES = 256, MAX_NAME = 64 };

typedef struct {
    const unsigned char *at, *end;
    Cache *cache;
    PyObject *oids, *found;
    int size, memo_size, marks, mark[MAX_MARKS];
    int floor; /* of the stack: where the last mark is, or 0 */
    PyObject *stack[MAX_STACK], *memo[MAX_MEMO];
} input;

/* The next `size` bytes, or NULL if there are fewer. */
static const unsigned char *take(input *in, size_t size)
{
    return (size_t)(in->end - in->at) < size ? NULL : (in->at += size) - size;
}

/* It is little-endian. */
static int take_number(input *in, size_t size, uint64_t *number)
{
    const unsigned char *bytes = take(in, size);
    *number = 0;
    while (bytes && size)
        *number = *number << 8 | bytes[--size];
    return bytes != NULL;
}

/* It takes over the reference. */
static int push(input *in, PyObject *value)
{
    if (value && in->size < MAX_STACK) {
        in->stack[in->size++] = value;
        return 1;
    }
    Py_XDECREF(value);
    return 0;
}

static void drop_to(input *in, int size)
{
    while (in->size > size)
        Py_DECREF(in->stack[--in->size]);
}

/* Where the values after the last mark begin, or -1. */
static int pop_mark(input *in)
{
    if (!in->marks)
        return -1;
    int start = in->mark[--in->marks];
    in->floor = in->marks ? in->mark[in->marks - 1] : 0;
    return start;
}

static int read_signed(input *in, size_t size)
{
    uint64_t bits;
    if (size < 1 || size > 8 || !take_number(in, size, &bits))
        return 0;
    uint64_t sign = (uint64_t)1 << (8 * size - 1);
    return push(in, PyLong_FromLongLong((int64_t)((bits ^ sign) - sign)));
}

static int read_float(input *in)
{
    uint64_t bits;
    double real;
    if (!take_number(in, 8, &bits))
        return 0;
    bits = __builtin_bswap64(bits); /* these alone are big-endian */
    memcpy(&real, &bits, sizeof real);
    return push(in, PyFloat_FromDouble(real));
}

/* The same few names of attributes come again and again, so the last of each hash is kept. */
static PyObject **place_of_name(const char *text, size_t size)
{
    static PyObject *names[NAMES];
    unsigned hash = 0;
    for (size_t i = 0; i < size; i++)
        hash = 31 * hash + (unsigned char)text[i];
    return &names[hash % NAMES];
}

static int read_string(input *in, size_t size_of_length, int is_text)
{
    uint64_t size;
    const char *data = take_number(in, size_of_length, &size) ? (const char *)take(in, size) : NULL;
    if (!data)
        return 0;
    if (!is_text)
        return push(in, PyBytes_FromStringAndSize(data, (Py_ssize_t)size));
    int may_be_name = in->size % 2 && in->floor <= 1 && PyDict_CheckExact(in->stack[0]);
    PyObject *name = may_be_name && size <= MAX_NAME ? *place_of_name(data, size) : NULL;
    if (name && (size_t)PyUnicode_GET_LENGTH(name) == size && !memcmp(PyUnicode_DATA(name), data, size))
        return push(in, Py_NewRef(name));
    return push(in, PyUnicode_DecodeUTF8(data, (Py_ssize_t)size, "surrogatepass"));
}

/* Or each object would have copies of its own. */
static void intern_name(PyObject **name)
{
    if (!PyUnicode_CheckExact(*name) || PyUnicode_CHECK_INTERNED(*name))
        return;
    PyUnicode_InternInPlace(name);
    size_t size = (size_t)PyUnicode_GET_LENGTH(*name);
    if (PyUnicode_IS_ASCII(*name) && size <= MAX_NAME) {
        PyObject **place = place_of_name(PyUnicode_DATA(*name), size);
        Py_XSETREF(*place, Py_NewRef(*name));
    }
}

/* These three take the values from `start` on. */

static int make_tuple(input *in, int start)
{
    PyObject *tuple = start >= in->floor ? PyTuple_New(in->size - start) : NULL;
    if (!tuple)
        return 0;
    for (int i = start; i < in->size; i++)
        PyTuple_SET_ITEM(tuple, i - start, in->stack[i]);
    in->size = start;
    return push(in, tuple);
}

static int extend_list(input *in, int start)
{
    if (start <= in->floor || !PyList_CheckExact(in->stack[start - 1]))
        return 0;
    PyObject *list = in->stack[start - 1];
    /* In one step, as pickle does it, so that the list gets no more room than it would there. */
    if (!make_tuple(in, start) ||
        PyList_SetSlice(list, PyList_GET_SIZE(list), PyList_GET_SIZE(list), in->stack[start]))
        return 0;
    drop_to(in, start);
    return 1;
}

static int update_dict(input *in, int start)
{
    if (start <= in->floor || !PyDict_CheckExact(in->stack[start - 1]) || (in->size - start) % 2)
        return 0;
    for (int i = start; i < in->size; i += 2) {
        if (start == 1)
            intern_name(&in->stack[i]);
        /* Hashing any other key may run a class's code. */
        if (!odb_is_atom(in->stack[i]) ||
            PyDict_SetItem(in->stack[start - 1], in->stack[i], in->stack[i + 1]))
            return 0;
    }
    drop_to(in, start);
    return 1;
}

/* Our own pickler does not number its memo in order, but it uses no number twice. */
static int remember(input *in, uint64_t number)
{
    if (in->size <= in->floor || number >= MAX_MEMO)
        return 0;
    while ((uint64_t)in->memo_size <= number)
        in->memo[in->memo_size++] = NULL;
    return !in->memo[number] && (in->memo[number] = Py_NewRef(in->stack[in->size - 1]));
}

static int resolve(input *in)
{
    Py_ssize_t at = in->found ? 8 * PyList_GET_SIZE(in->found) : 0;
    if (in->size <= in->floor || !PyUnicode_CheckExact(in->stack[in->size - 1]) || !in->found ||
        at + 8 > PyBytes_GET_SIZE(in->oids))
        return 0;
    PyObject *layout = Py_XNewRef(PyDict_GetItem(in->cache->classes->named, in->stack[in->size - 1]));
    PyObject *oid = layout ? PyBytes_FromStringAndSize(PyBytes_AS_STRING(in->oids) + at, 8) : NULL;
    PyObject *object = oid ? odb_new_ghost(in->cache, oid, (Layout *)layout) : NULL;
    Py_XDECREF(oid);
    Py_XDECREF(layout);
    drop_to(in, in->size - 1);
    return push(in, object) && !PyList_Append(in->found, object);
}

static int step(input *in, int opcode, int *memoized)
{
    uint64_t number;
    switch (opcode) {
    case FRAME: return take_number(in, 8, &number) && number <= (uint64_t)(in->end - in->at);
    case NONE: return push(in, Py_NewRef(Py_None));
    case NEWTRUE: return push(in, Py_NewRef(Py_True));
    case NEWFALSE: return push(in, Py_NewRef(Py_False));
    case BININT1: return take_number(in, 1, &number) && push(in, PyLong_FromLong((long)number));
    case BININT2: return take_number(in, 2, &number) && push(in, PyLong_FromLong((long)number));
    case BININT: return read_signed(in, 4);
    case LONG1: return take_number(in, 1, &number) && read_signed(in, number);
    case BINFLOAT: return read_float(in);
    case SHORT_BINUNICODE: return read_string(in, 1, 1);
    case BINUNICODE: return read_string(in, 4, 1);
    case SHORT_BINBYTES: return read_string(in, 1, 0);
    case BINBYTES: return read_string(in, 4, 0);
    case EMPTY_TUPLE: return make_tuple(in, in->size);
    case TUPLE1:
    case TUPLE2:
    case TUPLE3: return make_tuple(in, in->size - (opcode - TUPLE1 + 1));
    case TUPLE: return make_tuple(in, pop_mark(in));
    case EMPTY_LIST: return push(in, PyList_New(0));
    case APPEND: return extend_list(in, in->size - 1);
    case APPENDS: return extend_list(in, pop_mark(in));
    case EMPTY_DICT: return push(in, PyDict_New());
    case SETITEM: return update_dict(in, in->size - 2);
    case SETITEMS: return update_dict(in, pop_mark(in));
    case BINPERSID: return resolve(in);
    case MEMOIZE: return remember(in, (uint64_t)(*memoized)++);
    case BINPUT: return take_number(in, 1, &number) && ++*memoized && remember(in, number);
    case BINGET:
        return take_number(in, 1, &number) && number < (uint64_t)in->memo_size &&
               push(in, Py_XNewRef(in->memo[number]));
    case MARK:
        if (in->marks == MAX_MARKS)
            return 0;
        in->mark[in->marks++] = in->floor = in->size;
        return 1;
    default: return 0;
    }
}

/* The state, or NULL, with no error unless it was interrupted. If it is a dict, its names are
 * interned. The objects that `oids` stand for go into `found`, which is NULL if there are none. */
PyObject *odb_unpickle_builtin(Cache *cache, PyObject *data, PyObject *oids, PyObject *found)
{
    input in; /* its arrays are too large to clear */
    in.at = (const unsigned char *)PyBytes_AS_STRING(data);
    in.end = in.at + PyBytes_GET_SIZE(data);
    in.cache = cache, in.oids = oids, in.found = found;
    in.size = in.memo_size = in.marks = in.floor = 0;
    const unsigned char *opcode = take(&in, 2);
    int memoized = 0, is_read = opcode && opcode[0] == PROTO && opcode[1] == PROTOCOL;
    while (is_read && (opcode = take(&in, 1)) && *opcode != STOP)
        is_read = step(&in, *opcode, &memoized);
    PyObject *state = NULL;
    if (is_read && opcode && in.at == in.end && in.size == 1 && !in.marks)
        state = in.stack[--in.size];
    else if (PyErr_Occurred() && PyErr_ExceptionMatches(PyExc_Exception))
        PyErr_Clear();
    drop_to(&in, 0);
    while (in.memo_size)
        Py_XDECREF(in.memo[--in.memo_size]);
    return state;
}
