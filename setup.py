from pathlib import Path

import persistent
from setuptools import Extension, setup

NATIVE = Path("native")
OBJECTS = NATIVE / "objects"
FLAGS = ["-std=gnu11", "-O2", "-Wall", "-Wextra", "-fvisibility=hidden"]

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
            sources=[str(NATIVE / "records/module.c")],
            depends=sorted(map(str, [*NATIVE.glob("log/*.h"), *NATIVE.glob("platform/*.h")])),
            include_dirs=[str(NATIVE)],
            define_macros=[("_FILE_OFFSET_BITS", "64")],
            extra_compile_args=FLAGS,
        ),
    ],
)
