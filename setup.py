import os
import runpy
import sys
from pathlib import Path

if sys.platform in ("win32", "cygwin"):
    sys.exit("objdb does not support Windows yet, but it works in WSL 2.")

import persistent
from setuptools import Extension, setup

NATIVE = Path("native")
OBJECTS = NATIVE / "objects"
FLAGS = runpy.run_path(str(NATIVE / "build.py"))["FLAGS"]

setup(
    cffi_modules=["native/build.py:builder"],
    ext_modules=[
        Extension(
            "objdb.objects.native",
            sources=sorted(map(str, OBJECTS.glob("*.c"))),
            depends=sorted(map(str, OBJECTS.glob("*.h"))),
            include_dirs=[str(Path(persistent.__file__).parent)],  # for cPersistence.h
            extra_compile_args=FLAGS,
        ),
        Extension(
            "objdb.storage.log.native",
            sources=sorted(map(str, NATIVE.glob("records/*.c"))),
            depends=sorted(map(str, set(NATIVE.glob("*/*.h")) - set(OBJECTS.glob("*.h")))),
            include_dirs=[str(NATIVE)],
            define_macros=[("_FILE_OFFSET_BITS", "64")],
            extra_compile_args=FLAGS,
        ),
    ],
    options={"build_ext": {"parallel": os.cpu_count()}},
)
