"""Versions of a program's module, which replace one another within a test."""

import sys
import textwrap
import types

IMPORTS = "import attrs, enum, objdb, pydantic, typing\nfrom dataclasses import dataclass, field\n"


def releasing(monkeypatch):
    def release(source, name="shop"):
        module = types.ModuleType(name)
        monkeypatch.setitem(sys.modules, name, module)
        exec(IMPORTS + textwrap.dedent(source), vars(module))
        return module

    return release


def item_class(decorator, base, *fields):
    return f"{decorator}\nclass Item({base}):\n" + "".join(f"    {line}\n" for line in fields)
