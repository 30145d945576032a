"""Locations as they are typed, and what to say when one is wrong. A URL may hold a password."""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Iterable
from contextlib import suppress

from objdb.errors import FormatError

_URL = re.compile(r"[a-zA-Z][\w+.:-]*:/[/\S]*@|[a-zA-Z][\w+.:-]*://")
_SECRET = re.compile(r":/.*:.*@|password\s*=", re.IGNORECASE | re.DOTALL)
_POSTGRESQL = ("postgresql://", "postgres://")

_SIGNATURES = {
    b"SQLite format 3\0": "it is a SQLite database",
    b"FS30": "it is a ZODB FileStorage, which `objdb import-zodb` converts",
    b"FS21": "it is a ZODB FileStorage from Python 2",
}


def location(typed: str) -> str:
    if typed.startswith(_POSTGRESQL):
        return typed
    if _looks_remote(typed):
        raise ArgumentTypeError("a location is a path or a postgresql:// URL")
    return file_path(typed)


def file_path(typed: str) -> str:
    if _looks_remote(typed):
        raise ArgumentTypeError("this must be a file, not a URL")
    if not typed or typed == ":memory:":
        raise ArgumentTypeError(f"{typed!r} names no file")
    if typed.endswith("/"):
        raise ArgumentTypeError(f"{typed!r} ends in a slash, so it is a directory; name a file")
    return os.path.expanduser(typed)


def _looks_remote(typed: str) -> bool:
    return bool(_URL.match(typed.strip()) or _SECRET.search(typed))


def without_secrets(message: str, words: Iterable[str]) -> str:
    for word in filter(_SECRET.search, words):
        for secret in (word, word.partition("=")[2] if word.startswith("-") else word, word[2:]):
            for spelling in (secret, repr(secret)[1:-1]):
                if _SECRET.search(spelling):
                    message = message.replace(spelling, "<hidden>")
    return message


def explain(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    message = " ".join(str(error).splitlines()) or type(error).__name__
    path = message.removesuffix(" is not an objdb database")
    if isinstance(error, FormatError) and path != message:
        with suppress(OSError), open(path, "rb") as file:
            start = file.read(16)
            for signature, what in _SIGNATURES.items():
                if start.startswith(signature):
                    return f"{message}: {what}"
            return message if start else f"{message}: it is empty"
    return message
