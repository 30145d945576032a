"""Every code block in the README and the docs runs, and every link leads somewhere."""

import re

import pytest

import objdb
from tests.documentation import BLOCK, PROJECT, run_page

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]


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
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_name():
    reference = (PROJECT / "docs" / "reference.md").read_text()
    assert set(objdb.__all__) - set(re.findall(r"`(?:objdb\.)?(\w+)", reference)) == set()


@pytest.mark.parametrize(
    "block",
    ["```python\nassert 1 + 1 == 3\n```", "```console\n$ echo yes\nno\n```", "```py\n1\n```"],
)
def test_a_wrong_block_fails_its_page(block, tmp_path):
    (page := tmp_path / "wrong.md").write_text(block)
    with pytest.raises(AssertionError, match=r"wrong\.md"):
        run_page(page, tmp_path)
