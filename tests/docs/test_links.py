"""The links of the README, and the paths in the manual. `make site` checks the manual's own links."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_of_the_readme_leads_somewhere():
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert links
    for name, anchor in links:
        assert (ROOT / name).exists() and (not anchor or anchor in anchors(ROOT / name)), f"{name}#{anchor}"


def test_every_file_that_the_manual_names_exists():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*/*.md"))
    named = set(re.findall(r"[` ](\w+/[\w/]+\.py)\b", text))
    assert len(named) > 20
    assert [name for name in named if not any((top / name).exists() for top in (ROOT, ROOT / "lmsmt"))] == []
