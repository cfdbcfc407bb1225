"""Reports, written once, and read back as a browser would read them."""

import base64
import warnings
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory

import bloomrisk as br
from tests.outputs.studies import results_of


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.sections, self._section = html, [], {}, ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.handle_data(" " * (tag in ("td", "th")))
        self._section = dict(attrs)["id"] if tag == "section" else "nav" if tag == "nav" else self._section

    def handle_data(self, data):
        self.sections[self._section] = self.sections.get(self._section, "") + data

    def text(self, section=None):
        """Of one section, or of the whole page."""
        text = self.sections.get(section, "") if section else " ".join(self.sections.values())
        return " ".join(text.split())

    @property
    def pictures(self):
        """Each chart's SVG by its title."""
        found = [attrs for tag, attrs in self.tags if tag == "img"]
        return [(attrs["alt"].removeprefix("Chart: "), _decoded(attrs["src"])) for attrs in found]

    @property
    def files(self):
        return {attrs["download"]: _decoded(attrs["href"]) for _, attrs in self.tags if "download" in attrs}


def _decoded(address):
    return base64.b64decode(address.partition(",")[2]).decode()


def reported(results):
    # A warning would reach the terminal of everyone who runs such a study.
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        return Page(br.report(results, Path(folder, "report.html")).read_text(encoding="utf-8"))


@cache
def page_of(kind):
    return reported(results_of(kind))
