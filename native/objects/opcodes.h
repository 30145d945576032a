/* The opcodes of pickle that pickler.c writes and unpickler.c reads, under pickle's own names. */
#ifndef ODB_OPCODES_H
#define ODB_OPCODES_H

enum {
    PROTO = 0x80, FRAME = 0x95, STOP = '.', MARK = '(', BINPERSID = 'Q',
    MEMOIZE = 0x94, BINPUT = 'q', BINGET = 'h',
    NONE = 'N', NEWTRUE = 0x88, NEWFALSE = 0x89, BINFLOAT = 'G',
    BININT1 = 'K', BININT2 = 'M', BININT = 'J', LONG1 = 0x8a,
    SHORT_BINUNICODE = 0x8c, BINUNICODE = 'X', SHORT_BINBYTES = 'C', BINBYTES = 'B',
    EMPTY_TUPLE = ')', TUPLE1 = 0x85, TUPLE2 = 0x86, TUPLE3 = 0x87, TUPLE = 't',
    EMPTY_LIST = ']', APPEND = 'a', APPENDS = 'e', EMPTY_DICT = '}', SETITEM = 's', SETITEMS = 'u',
    STACK_GLOBAL = 0x93
};
enum { PROTOCOL = 5 };

#endif
