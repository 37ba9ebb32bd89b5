import re
from datetime import date, timedelta
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import pytest

from tsclean import tables
from tsclean.review.report.page import MAX_CHARTS, charted_series, render_report
from tsclean.review.report.svg_chart import svg_chart

START = date(2020, 1, 1)


def days(name, load):
    rows = [{"series_id": name, "date": START + timedelta(n), "load": value} for n, value in enumerate(load)]
    return pa.Table.from_pylist(rows, tables.CLEANED)


def finding(name, day, raw, value, **others):
    where = {"series_id": name, "date": START + timedelta(day), "variable": "load"}
    return where | {"raw_value": raw, "value": value, "kind": "spike", "action": "replaced"} | others


def audit(*rows):
    return pa.Table.from_pylist(list(rows), tables.AUDIT)


def series(*names, outcome="cleaned"):
    return pa.Table.from_pylist([{"series_id": name, "outcome": outcome, "days": 9} for name in names], tables.SERIES)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_loads_nothing_and_keeps_names_as_text():
    name = '<script>"O\'Brien" 東京'
    found = audit(finding(name, 2, 9000.0, 10.0, reason="<img src=x>"))
    html = render_report(
        days(name, [10.0, 11, 10, 12]), found, series(name, outcome="screened_only"),
        title=name, facts={name: name}, warnings=[name], held_back={name: name},
    )  # fmt: skip
    page = Page(html)
    assert "path" in page.tags
    assert not page.tags & {"script", "img"}
    assert page.links == ["data:,"]
    assert not re.search(r"url\(|@import|https?:", html)
    assert all(text in page.text for text in (name, "<img src=x>", "8,990"))


def test_the_report_stays_small_for_thousands_of_series_and_needs_only_the_charted_days():
    names = [f"s{number:04}" for number in range(3000)]
    found = audit(*(finding(name, 7 * k, 0.0, 1.0 + n) for n, name in enumerate(names) for k in range(5)))
    charted = charted_series(found, series(*names))
    assert charted == names[::-1][:MAX_CHARTS]
    noise = np.random.default_rng(0).uniform(size=3652)
    html = render_report(pa.concat_tables(days(name, noise) for name in charted), found, series(*names), title="Fleet")
    assert html.count("<figure") == MAX_CHARTS
    assert "of 15,000" in html
    assert len(html) < 300_000


def test_a_small_series_with_many_findings_is_charted_beside_the_large_ones():
    large = [finding(f"large{n}", 1, None, 1e6) for n in range(20)]
    small = [finding("small", day, 0.0, 1.0) for day in range(30)]
    assert charted_series(audit(*large, *small), series("small"))[1] == "small"


@pytest.mark.parametrize(
    "load", [[], [None], [5.0], [0.0, 0.0], [1e-9, 2e-9], [-1.7e308, 1.7e308], [1.0, None, np.inf, 2.0]], ids=str
)
def test_any_series_gives_a_page(load):
    found = audit(finding("a", 0, np.inf, None)) if load else audit()
    html = render_report(days("a", load), found, series("a"), title="Odd")
    assert ("<figure" in html) == any(value is not None for value in load)
    assert not re.search(r"\bnan\b|None", html)


def test_a_chart_keeps_a_one_day_peak_and_leaves_a_gap_open():
    load = np.full(5000, 10.0)
    load[1234], load[3000:3100] = 20.0, np.nan
    line = svg_chart(days("a", load), audit()).line
    assert line.count("M") == 2
    assert re.findall(r"L(\d+) (\d+)V(\d+)", line) == [("246", "97", "903")]
