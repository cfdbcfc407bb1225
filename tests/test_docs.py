"""Every example in the manual runs, each page in an empty folder, and every link leads somewhere."""

import re
import shlex
import tomllib

import pytest

from bloomrisk.cli import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *(ROOT / "examples").rglob("*.md")]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def command(line):
    with pytest.raises(SystemExit) as exit:
        main(shlex.split(line, comments=True)[2:])
    assert exit.value.code in (0, None), line


@every_page
@pytest.mark.filterwarnings("ignore::bloomrisk.BloomriskWarning")
def test_examples_run(page, tmp_path, monkeypatch):
    """A block whose first line is `# name.toml` or `# name.csv` is a file for the blocks after it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("toml", "csv", "python", "console", "sh", "text", "math"), text
        if named := re.match(r"# ([\w.-]+\.(?:toml|csv|txt))\n", text):
            (tmp_path / named[1]).write_text(text[named.end() :], encoding="utf-8")
        if language == "toml":
            tomllib.loads(text)
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ bloomrisk.*", text.replace("\\\n", " "), re.MULTILINE):
                command(line)


def test_the_tutorial_quotes_the_demos_own_files():
    files = "".join(path.read_text("utf-8") for path in (ROOT / "bloomrisk/cli/mill_lake").glob("*.toml"))
    blocks = BLOCK.findall((ROOT / "docs/tutorial.md").read_text("utf-8"))
    quoted = [text for language, text in blocks if language == "toml"]
    assert quoted
    assert [text for text in quoted if text not in files] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
