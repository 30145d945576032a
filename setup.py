from pathlib import Path

import persistent
from setuptools import Extension, setup

OBJECTS = Path("native/objects")

setup(
    cffi_modules=["native/build.py:builder"],
    ext_modules=[
        Extension(
            "objdb.objects.native",
            sources=sorted(map(str, OBJECTS.glob("*.c"))),
            depends=sorted(map(str, OBJECTS.glob("*.h"))),
            include_dirs=[str(Path(persistent.__file__).parent)],  # for cPersistence.h
            extra_compile_args=["-std=gnu11", "-O2", "-Wall", "-Wextra", "-fvisibility=hidden"],
        )
    ],
)
