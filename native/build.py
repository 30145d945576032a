"""Describes the extension objdb._native to cffi. setup.py names this file."""

import re
from pathlib import Path

from cffi import FFI

# Relative to the project's root, where the build runs: setuptools refuses absolute paths.
NATIVE = Path("native")
FOLDERS = NATIVE / "platform", NATIVE / "log"

builder = FFI()
for folder in FOLDERS:
    builder.cdef(re.sub(r"ODB_[A-Z]+_PRIVATE", "...;", (folder / "api.h").read_text()))
builder.set_source(
    "objdb._native",
    '#include "log/internal.h"',
    sources=sorted(str(path) for folder in FOLDERS for path in folder.glob("*.c")),
    depends=sorted(str(path) for folder in FOLDERS for path in folder.glob("*.h")),
    include_dirs=[str(NATIVE)],
    define_macros=[("_FILE_OFFSET_BITS", "64"), ("_CFFI_NO_LIMITED_API", "1")],
    extra_compile_args=["-std=gnu11", "-O2", "-Wall", "-Wextra", "-fvisibility=hidden"],
    py_limited_api=False,
)
