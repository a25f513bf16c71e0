"""The names in `hpcring` have full docstrings and real types, and the manual's links lead somewhere."""

import dataclasses
import inspect
import re
import subprocess
import sys

import pytest

import hpcring
from tests.support import ROOT
from tools import api_page

LISTED = [item for items in api_page.SECTIONS.values() for item in items]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_page_of_the_api_has_every_public_name_and_is_up_to_date():
    assert all(getattr(hpcring, name) in LISTED for name in hpcring.__all__)
    assert api_page.PAGE.read_text() == api_page.page(), "run `make api`"


@pytest.mark.parametrize("item", LISTED, ids=lambda item: item.__name__)
def test_every_argument_and_attribute_is_described(item):
    doc = api_page.parsed(item)
    described = {each.arg_name.lstrip("*") for each in doc.params}
    assert doc.short_description
    if inspect.isfunction(item):
        assert described == set(inspect.signature(item).parameters) and doc.returns
        return
    fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
    assert {each.name for each in fields if not each.name.startswith("_")} <= described
    assert all(member.__doc__ or name in described for name, member in api_page.members(item).items())


def test_mypy_sees_the_types_of_the_public_names(tmp_path):
    script = "import hpcring\n" + "".join(f"reveal_type(hpcring.{name})\n" for name in hpcring.__all__)
    script += "hpcring.simulate([0.0], [0.0]).winding.upper()\nhpcring.simulat\n"
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--config-file=",
        "--ignore-missing-imports",
        "--follow-imports=silent",
    ]
    command += [f"--cache-dir={ROOT / '.mypy_cache/public'}", "-c", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=400).stdout
    assert said.count('Revealed type is "def (') == len(hpcring.__all__), said
    assert '"int" has no attribute "upper"' in said and 'no attribute "simulat"' in said


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", text, flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_and_paths_in_the_manual_lead_somewhere(page):
    text = page.read_text()
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    if page.name != "extending.md":  # its files are those that a reader would add
        paths = re.findall(r"`((?:hpcring|tests|tools|configs|jobs)/[\w./-]+)[`:]", text)
        assert [path for path in paths if not (ROOT / path).exists()] == []
