# Built by native/build.py; native/log/api.h and native/platform/api.h declare what `lib` offers.
from typing import Any

ffi: Any
lib: Any
