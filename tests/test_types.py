"""Programs that use objdb rightly pass `mypy --strict`, and mistakes do not."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.documentation import PROJECT

PROGRAMS = PROJECT / "tests" / "typed_programs"


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """As a user gets them: with none of our settings, and objdb found as an installed package."""
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--config-file=", "."],
        cwd=shutil.copytree(PROGRAMS, tmp_path_factory.mktemp("user") / "programs"),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and not done.stderr, done.stdout + done.stderr
    found = re.findall(r"(\w+)\.pyi?:(\d+): error: (.*)\[([\w-]+)\]$", done.stdout, re.MULTILINE)
    return [(name, int(line), code, message) for name, line, message, code in found]


def test_a_right_program_has_no_errors(errors):
    assert [error for error in errors if error[0] != "wrong"] == []


@pytest.mark.parametrize(
    ("program", "printed"), [("right.py", b"committed\n"), ("finding.py", b"ann@example.org\n")]
)
def test_a_right_program_runs(program, printed, tmp_path):
    assert subprocess.check_output([sys.executable, PROGRAMS / program], cwd=tmp_path) == printed


def test_each_mistake_is_rejected_for_its_own_reason(errors):
    lines = enumerate((PROGRAMS / "wrong.py").read_text().splitlines(), 1)
    expected = {number: line.split("# error: ")[1] for number, line in lines if "# error: " in line}
    found = {(line, code) for name, line, code, _ in errors if name == "wrong"}
    assert found >= set(expected.items())
    assert {line for line, _ in found} == expected.keys()
