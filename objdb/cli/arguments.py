"""The commands' arguments and their help."""

import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from functools import partial
from os.path import expanduser
from textwrap import fill
from typing import Any, NoReturn

from objdb import __version__
from objdb.cli import commands
from objdb.cli.locations import parse_location, parse_path, redact_passwords
from objdb.cli.point_in_time import parse_at
from objdb.cli.terminal import printable
from objdb.storage.values import Oid

WRONG_USAGE = 2

_NEGATIVE_NUMBER = re.compile(r"-(\.?\d|inf)", re.IGNORECASE)


class _Parser(ArgumentParser):
    def __init__(self, words: Sequence[str], examples: Sequence[str], **options: Any) -> None:
        epilog = "\n  objdb ".join(["examples:", *examples])
        super().__init__(
            epilog=epilog,
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **options,
        )
        self._words = words
        # argparse's own pattern takes keys such as -1e+30 and -inf for options.
        self._negative_number_matcher = _NEGATIVE_NUMBER

    def error(self, message: str) -> NoReturn:
        """Exit with a usage error. Passwords are redacted, since argparse quotes the arguments."""
        self.print_usage(sys.stderr)
        message = printable(redact_passwords(message, self._words))
        self.exit(WRONG_USAGE, f"{self.prog}: error: {message}\n")


def _parse_count(typed: str) -> int:
    if not (typed.isascii() and typed.isdigit()):
        raise ArgumentTypeError(f"{typed!r} is not a whole number")
    return min(int(typed), sys.maxsize)


def _parse_commit_id(typed: str) -> int:
    if not (typed.isascii() and typed.isdigit()):
        raise ArgumentTypeError(f"{typed!r} is not a commit id; take one from `objdb history`")
    return _parse_count(typed)


def _parse_oid(typed: str) -> Oid:
    try:
        return int(typed, 0).to_bytes(8, "big")
    except (ValueError, OverflowError):
        raise ArgumentTypeError(f"{typed!r} is not an oid, such as 0x2a") from None


def parse(words: Sequence[str]) -> Namespace:
    """Parse a command line. The result's `run` is the command's function."""
    parser = _Parser(
        words,
        ["info bank.db", "show bank.db accounts ann", "backup bank.db copy.db", "show --help"],
        prog="objdb",
        description="Look into, copy and rescue objdb databases, without the application's code.\n"
        "Exit status: 0 fine, 1 failed or damage found, 2 wrong usage.",
    )
    parser.add_argument("--version", action="version", version=f"objdb {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    _add_commands(partial(_add_command, choices, words))
    arguments, rest = parser.parse_known_args(words)
    # argparse takes no more keys once an option has stood between them.
    if hasattr(arguments, "keys") and not any(map(_is_option, rest)):
        arguments.keys = [*arguments.keys, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _is_option(word: str) -> bool:
    return word.startswith("-") and " " not in word and not _NEGATIVE_NUMBER.match(word)


def _add_command(
    choices: Any, words: Sequence[str], run: Any, summary: str, *examples: str
) -> ArgumentParser:
    name = run.__name__.replace("_", "-")
    parser: ArgumentParser = choices.add_parser(
        name,
        words=words,
        examples=[f"{name} {example}" for example in examples],
        help=summary,
        description=fill(f"{summary[0].upper()}{summary[1:]}.", 79),
    )
    parser.set_defaults(run=run)
    return parser


def _add_commands(add: Any) -> None:
    info = add(
        commands.info, "list sizes, commits, and objects by class", "bank.db", "bank.db --largest 5"
    )
    check = add(commands.check, "verify every checksum, reference and tree", "bank.db --json")
    show = add(
        commands.show,
        "print the object at a path from the root",
        "bank.db accounts ann --depth 5",
        "bank.db --at '2025-03-31 14:05'",
        "bank.db --dot | dot -Tsvg > bank.svg",
        "bank.db accounts ann photo --raw > ann.png",
    )
    history = add(
        commands.history,
        "list the kept commits, or those that wrote one object, newest first",
        "bank.db --limit 10",
        "bank.db accounts ann",
        "bank.db --follow",
    )
    diff = add(
        commands.diff,
        "print what one commit changed, with the values before and after",
        "bank.db 1743429900000700",
    )
    undo = add(commands.undo, "take back one commit, with a new one", "bank.db 1743429900000700")
    why = add(commands.why, "show what keeps an object in the database", "bank.db 0x2a")
    export = add(commands.export, "print every live object as JSON Lines", "bank.db > bank.jsonl")
    backup = add(
        commands.backup,
        "copy a database while it is in use, as of now or an earlier point",
        "bank.db copy.db",
        "bank.db restored.db --at 2025-03-31T14:05:30Z",
        "bank.db postgresql://localhost/bank",
    )
    restore = add(
        commands.restore,
        "check a backup and put it in place of a database, which is kept beside it",
        "copy.db bank.db",
    )
    compact = add(commands.compact, "drop old versions and unreachable objects", "bank.db")
    salvage = add(
        commands.salvage,
        "copy what can be read from a damaged file, and list what was lost",
        "damaged.db saved.db",
        "damaged.db saved.db --all",
    )
    zodb = add(
        commands.import_zodb,
        "convert a ZODB FileStorage",
        "Data.fs bank.db",
        "Data.fs bank.db --blob-dir blobs",
    )

    restore.add_argument("backup", metavar="BACKUP", type=parse_location, help="which is only read")
    for parser in (info, check, show, history, diff, undo, why, export, backup, restore, compact):
        parser.add_argument(
            "db", metavar="DB", type=parse_location, help="a path or a postgresql:// URL"
        )
    for parser in (diff, undo):
        parser.add_argument("id", metavar="ID", type=_parse_commit_id, help="from `objdb history`")
    diff.add_argument(
        "--width", metavar="N", type=_parse_count, default=80, help="characters of each value (80)"
    )
    history.add_argument(
        "--follow",
        action="store_true",
        help="print commits as they come, oldest first; with --limit, first the newest N",
    )
    why.add_argument("oid", metavar="OID", type=_parse_oid, help="such as 0x2a")
    info.add_argument(
        "--largest",
        metavar="N",
        nargs="?",
        const=10,
        type=_parse_count,
        help="also list the N largest objects (10), with their paths and bytes by attribute",
    )
    salvage.add_argument("db", metavar="DB", type=parse_path, help="the file, which is only read")
    zodb.add_argument("data_fs", metavar="DATA_FS", type=parse_path, help="which is only read")
    zodb.add_argument(
        "--blob-dir", metavar="DIR", type=expanduser, help="ZODB's blob_dir, which is only read"
    )
    for parser in (backup, salvage, zodb):
        parser.add_argument(
            "dest",
            metavar="DEST",
            type=parse_location,
            help="a path or URL that has no database yet",
        )
    for parser in (show, history):
        parser.add_argument(
            "keys", metavar="KEY", nargs="*", default=[], help="a key, an index or an attribute"
        )
        parser.add_argument("--oid", type=_parse_oid, help="start at this object, not at the root")
    for parser in (show, export, backup):
        parser.add_argument(
            "--at",
            metavar="ID_OR_TIME",
            type=parse_at,
            help="a commit id, or an ISO 8601 date or time, local unless it has Z or an offset",
        )
    for name, default, meaning in (
        ("--depth", 3, "levels"),
        ("--length", 20, "parts of each object or container"),
        ("--width", 80, "characters of each value"),
    ):
        show.add_argument(
            name,
            metavar="N",
            type=_parse_count,
            default=default,
            help=f"show N {meaning} ({default})",
        )
    history.add_argument("--limit", metavar="N", type=_parse_count, help="list only the newest N")
    salvage.add_argument(
        "--all",
        action="store_true",
        help="go on past the last consistent point, and take the newest readable version of "
        "every object; transactions may then be there in part",
    )
    formats = show.add_mutually_exclusive_group()
    formats.add_argument("--dot", action="store_true", help="print a graph for Graphviz")
    formats.add_argument("--raw", action="store_true", help="write out the bytes of a blob")
    reading = info, check, formats, history, diff, why
    for each in (*reading, undo, backup, restore, compact, salvage, zodb):
        each.add_argument("--json", action="store_true", help="print the result as JSON")
