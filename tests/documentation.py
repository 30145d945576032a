"""Runs the code blocks of a Markdown page, in order, as one program in one folder.

A `python` block is executed, unless it begins with a comment such as "# app.py". Then it is saved
as that file for later commands to run, or with "# app.py, continued" added to the file's end.

In a `console` block each line that starts with "$ " is a command, which must succeed and print what
stands below it. There "..." stands for any text, and any number matches any other, since ids, times
and sizes differ from run to run.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE = re.compile(r"# (\w+\.py)(, continued)?\n")
# `text` is not code, and `sh` holds the commands that set up or drive the project itself.
LANGUAGES = {"python", "console", "text", "sh"}


def blocks_of(page):
    return BLOCK.findall(page.read_text())


def run_page(page, folder, replacements=None):
    lines = ["from tests.documentation import run_console as _run_console, save as _save"]
    for language, code in blocks_of(page):
        assert language in LANGUAGES, f"{page.name} has a block in {language!r}"
        for old, new in (replacements or {}).items():
            code = code.replace(old, new)
        if language == "python" and FILE.match(code):
            lines.append(f"_save({code!r})")
        elif language == "python":
            lines.append(code)
        elif language == "console":
            lines.append(f"_run_console({code!r})")
    (folder / "page.py").write_text("\n".join(lines))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-W", "error::ResourceWarning", "page.py"],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{page.name}:\n{done.stdout}{done.stderr}"


def save(block):
    name, continued = FILE.match(block).groups()
    with open(name, "a" if continued else "w") as file:
        file.write(block)


def run_console(block):
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        command, _, expected = step.partition("\n")
        done = subprocess.run(command, shell=True, capture_output=True, text=True)
        printed = (done.stdout + done.stderr).replace(os.getcwd() + os.sep, "")
        assert done.returncode == 0, f"{command}\n{printed}"
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        fits = doctest.OutputChecker().check_output(_masked(expected), _masked(printed), flags)
        assert fits, f"{command}\nshould print\n{expected}but printed\n{printed}"


def _masked(text):
    return re.sub(r"0x[0-9a-f]+|\d+([.,]\d+)*", "0", text)
