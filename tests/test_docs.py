"""The manual's Python examples run, print what it says they print, and its links lead somewhere."""

import re

import pytest

from banditpylib_risk import _host
from tests.support import ROOT, needs_host, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    code = examples(page)
    if re.search(r"\bbanditpylib\b", code) and not _host.PRESENT:
        pytest.skip(needs_host.kwargs["reason"])
    (tmp_path / "example.py").write_text(code)
    printed = run_python("example.py", cwd=tmp_path).stdout.splitlines()
    promised = re.findall(r"# Prints (.*)", code)
    assert [line for line in printed if line in promised] == promised, printed


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
