"""Describes the extension objdb._native to cffi. setup.py names this file."""

import os
import re
from pathlib import Path

from cffi import FFI

# Relative to the project's root, where the build runs: setuptools refuses absolute paths.
NATIVE = Path("native")
FOLDERS = NATIVE / "platform", NATIVE / "log"
MACROS = [("_FILE_OFFSET_BITS", "64"), ("_CFFI_NO_LIMITED_API", "1")]
if os.environ.get("OBJDB_POSIX") == "1":
    MACROS.append(("ODB_POSIX", "1"))
FLAGS = ["-std=gnu11", "-Wall", "-Wextra", "-fvisibility=hidden"]
# These come after CFLAGS, and would override a level that is asked for there.
if not re.search(r"(^|\s)-O", os.environ.get("CFLAGS", "")):
    FLAGS.append("-O2")

builder = FFI()
for folder in FOLDERS:
    builder.cdef(re.sub(r"ODB_[A-Z]+_PRIVATE", "...;", (folder / "api.h").read_text()))
builder.set_source(
    "objdb._native",
    '#include "log/internal.h"',
    sources=sorted(str(path) for folder in FOLDERS for path in folder.glob("*.c")),
    depends=sorted(str(path) for folder in FOLDERS for path in folder.glob("*.h")),
    include_dirs=[str(NATIVE)],
    define_macros=MACROS,
    extra_compile_args=FLAGS,
    py_limited_api=False,
)
