"""Parsing database locations, and wording errors about them without their passwords."""

import os
import re
from argparse import ArgumentTypeError
from collections.abc import Iterable
from contextlib import suppress

from objdb.errors import FormatError

_URL = re.compile(r"[a-zA-Z][\w+.:-]*:/[/\S]*@|[a-zA-Z][\w+.:-]*://")
_PASSWORD = re.compile(r":/.*:.*@|password\s*=", re.IGNORECASE | re.DOTALL)
_POSTGRESQL = ("postgresql://", "postgres://")

_SIGNATURES = {
    b"SQLite format 3\0": "it is a SQLite database",
    b"FS30": "it is a ZODB FileStorage, which `objdb import-zodb` converts",
    b"FS21": "it is a ZODB FileStorage from Python 2",
}


def parse_location(typed: str) -> str:
    """Return a PostgreSQL URL as it is, and anything else as a file's path."""
    if typed.startswith(_POSTGRESQL):
        return typed
    if _looks_remote(typed):
        raise ArgumentTypeError("a location is a path or a postgresql:// URL")
    return parse_path(typed)


def parse_path(typed: str) -> str:
    """Return a file's path with ~ expanded. Refuse a URL or a directory's name."""
    if _looks_remote(typed):
        raise ArgumentTypeError("this must be a file, not a URL")
    if not typed or typed == ":memory:":
        raise ArgumentTypeError(f"{typed!r} names no file")
    if typed.endswith("/"):
        raise ArgumentTypeError(f"{typed!r} ends in a slash, so it is a directory; name a file")
    return os.path.expanduser(typed)


def _looks_remote(typed: str) -> bool:
    return bool(_URL.match(typed.strip()) or _PASSWORD.search(typed))


def redact_passwords(message: str, words: Iterable[str]) -> str:
    """Hide each argument that holds a password, wherever the message quotes it."""
    for word in filter(_PASSWORD.search, words):
        for secret in (word, word.partition("=")[2] if word.startswith("-") else word, word[2:]):
            for spelling in (secret, repr(secret)[1:-1]):
                if _PASSWORD.search(spelling):
                    message = message.replace(spelling, "<hidden>")
    return message


def error_message(error: BaseException) -> str:
    """Return the error as one line. For a file that is no database, add what it is."""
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
