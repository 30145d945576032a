"""An outline as an indented tree, or as a graph for Graphviz."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from objdb.cli.outline import NO_KEY, Outline, Outliner
from objdb.cli.terminal import printable
from objdb.maintenance.pickles.safe_unpickle import Reference
from objdb.storage.values import oid_text


class Limits(NamedTuple):
    depth: int
    length: int  # parts of one object or container


class Row(NamedTuple):
    level: int
    label: str
    text: str
    link: Reference | None = None  # in a graph, an object that gets its own box

    def __str__(self) -> str:
        return printable("  " * self.level + (self.label and f"{self.label}: ") + self.text)


class Renderer:
    def __init__(self, outliner: Outliner, limits: Limits) -> None:
        self._outliner = outliner
        self._limits = limits
        # By identity. It holds the values, so that no id() is reused.
        self._shown: dict[object, object] = {}

    def tree(self, value: Any) -> Iterator[str]:
        """Yield the lines of an indented tree."""
        return (f"{row}\n" for row in self._rows(value, "", 0, stop_at_objects=False))

    def _rows(self, value: Any, label: str, level: int, stop_at_objects: bool) -> Iterator[Row]:
        if stop_at_objects and level and type(value) is Reference:
            yield Row(level, label, oid_text(value.oid), value)
            return
        outline = self._outliner.outline(value)
        if outline.length == 0 and not outline.indexes:
            yield Row(level, label, outline.title)
        elif outline.identity in self._shown:
            yield Row(level, label, f"{outline.title} (shown above)")
        elif level >= self._limits.depth + stop_at_objects:
            yield Row(level, label, f"{outline.title} ...")
        else:
            self._shown[outline.identity] = value
            yield Row(level, label, outline.title)
            yield from (Row(level + 1, f"(index {name})", text) for name, text in outline.indexes)
            yield from self._parts(outline, level + 1, stop_at_objects)

    def _parts(self, outline: Outline, level: int, stop_at_objects: bool) -> Iterator[Row]:
        for shown, (key, part) in enumerate(outline.parts):
            if shown == self._limits.length:
                rest = "" if outline.length is None else f" {outline.length - shown:,}"
                yield Row(level, "", f"...{rest} more")
                return
            label = "" if key is NO_KEY else self._outliner.label(key)
            yield from self._rows(part, label, level, stop_at_objects)

    def graph(self, value: Any) -> Iterator[str]:
        """Yield a graph with a box for each persistent object, and its plain values inside."""
        yield "digraph objdb {\n  rankdir=LR;\n  node [shape=box, fontname=monospace];\n"
        pending, drawn = deque([(value, 0)]), {_node(value)}
        while pending:
            value, distance = pending.popleft()
            lines = []
            for row in self._rows(value, "", 0, stop_at_objects=True):
                if row.link is None or distance >= self._limits.depth:
                    lines.append(str(row))
                    continue
                if row.level > 1:  # an arrow alone would not show which container holds it
                    lines.append(str(row))
                yield f'  {_node(value)} -> {_node(row.link)} [label="{_quoted(row.label)}"];\n'
                if _node(row.link) not in drawn:
                    drawn.add(_node(row.link))
                    pending.append((row.link, distance + 1))
            label = "".join(f"{_quoted(line)}\\l" for line in lines)
            yield f'  {_node(value)} [label="{label}"];\n'
        yield "}\n"


def _node(value: object) -> str:
    return f'"{oid_text(value.oid)}"' if type(value) is Reference else "value"


def _quoted(text: str) -> str:
    """Escape text for a quoted string, in which Graphviz reads backslashes and HTML entities."""
    return printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
