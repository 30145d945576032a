"""Every code block in the README and the docs runs, and every link leads somewhere.

The reference is compared with the code.
"""

import inspect
import re
import subprocess
import sys

import pytest

import objdb
from tests.documentation import BLOCK, PROJECT, run_page

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
REFERENCE = (PROJECT / "docs" / "reference.md").read_text()
# Modules call these on one another's objects, so they have no underscore, but they are private.
INTERNAL = {"definition", "lost_on", "redirected"}


def over(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


# The PostgreSQL tests run that page, against their server.
@over([page for page in PAGES if page.name != "postgresql.md"])
def test_code_blocks_run(page, tmp_path):
    run_page(page, tmp_path)


@over(PAGES)
def test_links_lead_to_a_file_and_a_heading(page):
    prose = re.sub(r"`[^`\n]+`", "", BLOCK.sub("", page.read_text()))  # Index[str]("a") is no link
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", linked.read_text()), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def section(title):
    return REFERENCE.partition(f"\n## {title}\n")[2].partition("\n#")[0]


def first_column(text):
    """The code in the first cell of each row of a table."""
    cells = re.findall(r"^\| (`.*?) \|", text, re.MULTILINE)
    return re.findall(r"`([^`]+)`", " ".join(cells))


def names_in(spans):
    return {span.partition("(")[0] for span in spans}


def members_of(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("objdb")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return {name for name in names if not name.startswith("_")} - INTERNAL


def test_the_reference_has_every_public_name():
    assert set(objdb.__all__) - set(re.findall(r"`(?:objdb\.)?(\w+)", REFERENCE)) == set()


def test_the_reference_has_every_member():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))))
    standard = {"Map": dir(dict), "Set": dir(set)}
    for name in set(objdb.__all__) - {"Transaction"}:
        if inspect.isclass(cls := getattr(objdb, name)):
            assert members_of(cls).difference(words, standard.get(name, ())) == set(), name


def test_the_reference_has_every_member_of_a_transaction_that_the_manual_uses():
    """Most of its members without an underscore are private, so the class cannot say which."""
    texts = [path.read_text() for path in (*PAGES, *(PROJECT / "examples").glob("*.py"))]
    used = set(re.findall(r"\btx\.(\w+)", " ".join(texts)))
    assert used <= names_in(first_column(section("Transaction"))) <= members_of(objdb.Transaction)


@pytest.mark.parametrize("name", ["Database", "Transaction"])
def test_the_reference_gives_the_parameters_of_each_method(name):
    given = {}
    for method, parameters in re.findall(r"(\w+)\((.*?)\)", " ".join(first_column(section(name)))):
        given.setdefault(method, set()).update(re.findall(r"(\w+)=", parameters))
    given.pop("alock", None)  # "the same" as lock
    assert given
    for method, optional in given.items():
        parameters = inspect.signature(getattr(getattr(objdb, name), method)).parameters.values()
        with_defaults = {each.name for each in parameters if each.default is not each.empty}
        assert optional == with_defaults - ({"key"} if method == "lock" else set()), method


def test_the_reference_has_the_options_of_open():
    options = set(inspect.signature(objdb.open).parameters) - {"location"}
    assert set(first_column(section("objdb.open"))) == options


def test_the_reference_has_the_counters():
    with objdb.open(":memory:") as db:
        assert set(first_column(section("Stats"))) == {*db.stats(), "prevalidated_by_server"}


def test_the_command_line_page_has_every_command_and_option():
    def help_of(*words):
        command = [sys.executable, "-m", "objdb", *words, "--help"]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    page = (PROJECT / "docs" / "commands.md").read_text()
    commands = re.findall(r"^    ([a-z-]+)\s", help_of(), re.MULTILINE)
    assert set(commands) == set(re.findall(r"^\| \[?`([a-z][a-z-]*) [A-Z]", page, re.MULTILINE))
    options = re.findall(r"--[a-z-]+", " ".join([help_of(), *map(help_of, commands)]))
    assert set(options) == set(re.findall(r"--[a-z][a-z-]*", page))


def test_a_block_that_names_a_file_is_saved_for_later_commands(tmp_path):
    (page := tmp_path / "files.md").write_text(
        "```python\n# app.py\nprint('replaced')\n```\n"
        "```python\n# app.py\nword = 'saved'\n```\n"
        "```python\n# app.py, continued\nprint(word)\n```\n"
        "```console\n$ python app.py\nsaved\n```"
    )
    run_page(page, tmp_path)


@pytest.mark.parametrize(
    "block",
    ["```python\nassert 1 + 1 == 3\n```", "```console\n$ echo yes\nno\n```", "```py\n1\n```"],
)
def test_a_wrong_block_fails_its_page(block, tmp_path):
    (page := tmp_path / "wrong.md").write_text(block)
    with pytest.raises(AssertionError, match=r"wrong\.md"):
        run_page(page, tmp_path)
