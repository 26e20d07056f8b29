"""Every work that the source and the manual cite is in docs/bibliography.md."""

import calendar
import re
import unicodedata

from tests.support import ROOT

PAGE = ROOT / "docs" / "bibliography.md"
SOURCES = ["*.md", "docs/**/*.md", "jaxsurv/**/*.py", "examples/*.py", "notebooks/*.ipynb"]
NAME = r"[A-Z][^\W\d_]+(?:-[^\W\d_]+)?"
# The last author named, in "Cox (1972)", "(Lin and Wei 1989)" or "Zhou et al. 2013;". Any pages
# that follow in the same sentence are captured too.
CITATION = re.compile(
    rf"({NAME})(?:'s| et al\.)? \(?((?:19|20)\d\d)(?=\)|[,;][^()]*\))(?:\)?,[^.;]*?, (\d+-\d+))?"
)


def entries():
    """Each entry's surnames, year and text."""
    found = re.findall(r"^- (.+?) \((\d{4})\)\. (.+)$", PAGE.read_text("utf-8"), re.MULTILINE)
    return [(re.findall(rf"({NAME}) [A-ZØ]+\b", names), year, text) for names, year, text in found]


def citations(text):
    found = CITATION.findall(re.sub(r"\s+(?:# )?", " ", text))
    return [citation for citation in found if citation[0] not in calendar.month_name]


def test_the_forms_of_citation_are_recognised():
    text = """Cox (1972), JRSS B 34, 187-220. In 1970 (or May 1967) as in Moré and
    # Toraldo's (1991) method (Zhou et al. 2013; Lin 2005)."""
    assert citations(text) == [
        ("Cox", "1972", "187-220"),
        ("Toraldo", "1991", ""),
        ("Zhou", "2013", ""),
        ("Lin", "2005", ""),
    ]


def test_every_citation_has_an_entry_with_its_pages():
    listed = entries()
    paths = {path for pattern in SOURCES for path in ROOT.glob(pattern)} - {PAGE}
    missing = [
        (str(path.relative_to(ROOT)), name, year, pages)
        for path in sorted(paths)
        for name, year, pages in citations(path.read_text("utf-8"))
        if not any(name in names and year == when and pages in text for names, when, text in listed)
    ]
    assert missing == []


def test_the_entries_are_in_alphabetical_order():
    keys = [
        ([unicodedata.normalize("NFD", name).lower() for name in names], year)
        for names, year, _ in entries()
    ]
    assert len(keys) == PAGE.read_text("utf-8").count("\n- ")
    assert keys == sorted(keys)
