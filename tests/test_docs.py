"""The manual's links, and the papers' pages against the scores that are kept beside them."""

import re
import shutil

import pytest
from helpers import ROOT

from reproduce.__main__ import main

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return ["".join(c for c in title.lower().replace(" ", "-") if c.isalnum() or c in "-_") for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_one_place(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), f"{file}#{anchor}"
        assert not anchor or anchors(target).count(anchor) == 1, f"{file}#{anchor}"


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/papers/*/README.md")), ids=lambda page: page.parent.name)
def test_a_papers_page_is_what_its_stored_scores_give(page, tmp_path):
    copy = shutil.copytree(page.parent, tmp_path / page.parent.name, ignore=shutil.ignore_patterns("*.md", "*.svg"))
    main([copy.name, str(tmp_path), "--only", "", "--pages", str(tmp_path)])
    assert (copy / page.name).read_text(encoding="utf-8") == page.read_text(encoding="utf-8")
    assert {file.name for file in copy.iterdir()} == {file.name for file in page.parent.iterdir()}
