# Built by native/build.py; native/api.h declares what `lib` offers.
from typing import Any

ffi: Any
lib: Any
