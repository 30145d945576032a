"""What a postgresql:// URL says, and how to name it without its password."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from urllib.parse import quote, unquote

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import Identifier

DEFAULT_SCHEMA = "objdb"
DEFAULT_POOL_SIZE = 12
# The holder of the commit lock reads through a second connection, while a compaction may keep one.
MIN_POOL_SIZE = 3
MAX_NAME_BYTES = 63  # PostgreSQL would cut a longer name short, and so confuse two schemas

_URL = re.compile(r"[^:]*://(?P<user>[^@/]*@)?(?P<place>[^?]*)\??(?P<query>.*)", re.DOTALL)


@dataclass(frozen=True)
class Address:
    name: str
    schema: str
    parameters: dict[str, str] = field(repr=False)  # for libpq
    pool_size: int = DEFAULT_POOL_SIZE

    @property
    def lock_key(self) -> int:
        """The first half of the key of each advisory lock on this schema."""
        return zlib.crc32(f"objdb {self.schema}".encode()) >> 1

    def qualify(self, statement: str, **more: str) -> str:
        """Fill in `{s}`, the quoted schema, and `{key}`."""
        return statement.format(s=Identifier(self.schema).as_string(), key=self.lock_key, **more)


def parse_url(url: str) -> Address:
    parts = _URL.fullmatch(url)
    # libpq would take a piece of such a password for the host, and show it in its errors.
    if not parts or "@" in parts["place"] or re.search(r"\?\w+=", parts["user"] or ""):
        raise _bad_url()
    schema, pool_size, options = DEFAULT_SCHEMA, str(DEFAULT_POOL_SIZE), []
    for option in filter(None, parts["query"].split("&")):
        if option.startswith("schema="):
            schema = option.removeprefix("schema=")
        elif option.startswith("pool_size="):
            pool_size = option.removeprefix("pool_size=")
        else:
            options.append(option)
    if "=" in parts["place"] + schema:  # a misplaced `password=` would become part of a name
        raise _bad_url()
    parameters = None
    with suppress(psycopg.Error, UnicodeError):  # its message quotes the URL
        schema = unquote(schema, errors="strict")
        parsed = conninfo_to_dict(
            f"postgresql://{parts['user'] or ''}{parts['place']}?{'&'.join(options)}"
        )
        parameters = {key: str(value) for key, value in parsed.items()}
    if parameters is None or "\0" in url or not re.fullmatch(r"[\d,]*", parameters.get("port", "")):
        raise _bad_url()
    if not 0 < len(schema.encode()) <= MAX_NAME_BYTES or "\0" in schema:
        raise ValueError(f"a schema's name has 1 to {MAX_NAME_BYTES} bytes and no NUL")
    if not re.fullmatch("[0-9]{1,4}", pool_size) or int(pool_size) < MIN_POOL_SIZE:
        raise ValueError(f"pool_size is a whole number from {MIN_POOL_SIZE} to 9999")
    return Address(_name_of(parameters, schema), schema, parameters, int(pool_size))


def _name_of(parameters: dict[str, str], schema: str) -> str:
    user, host, port, database = (
        quote(parameters.get(key, ""), safe=",") for key in ("user", "host", "port", "dbname")
    )
    pairs = zip_longest(host.split(","), port.split(","), fillvalue="")
    hosts = ",".join(f"{each}{its_port and ':' + its_port}" for each, its_port in pairs)
    return f"postgresql://{user and user + '@'}{hosts}/{database}?schema={quote(schema, safe='')}"


def _bad_url() -> ValueError:
    return ValueError(
        "cannot read this PostgreSQL URL, which is not shown since it may hold a password. Write "
        "postgresql://user:password@host:port/database?schema=name, with any other options as "
        "libpq spells them, and percent-encode each @ / ? & = % and space inside a part"
    )
