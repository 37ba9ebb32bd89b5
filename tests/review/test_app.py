"""The app through HTTP, mounted under a prefix as Airflow mounts it."""

import io
import json
import re
from datetime import timedelta
from html.parser import HTMLParser
from itertools import groupby

import pandas as pd
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from tsclean.cli.reviewing import publish
from tsclean.review.web import Reviewer, create_app
from tsclean.review.web.paging import Paging
from tsclean.store import Store
from tsclean.store.errors import GateRefusedError

PREFIX = "/under/here"


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.code, self.url, self.text = response.status_code, response.url, ""
        self.links, self.rows, self.fields, self.scripts = [], [], {}, []
        self.feed(response.text)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, pairs):
        given = dict(pairs)
        assert not [name for name in given if name.startswith("on") or name == "style"]
        self.links += [given[name] for name in ("href", "src") if name in given]
        if "data-open" in given:
            self.rows.append(given["href"])
        if tag == "script":
            self.scripts.append(given.get("src") or given["type"])
        if tag == "input" and "name" in given:
            self.fields.setdefault(given["name"], []).append(given.get("value"))

    def handle_data(self, data):
        self.text += data if self.cdata_elem is None else ""


class Browser:
    def __init__(self, store, name="ada", may_decide=True):
        outer = FastAPI()
        outer.mount(PREFIX, create_app(lambda: store, lambda: Reviewer(name, may_decide), publish))
        self.client = TestClient(outer)

    def get(self, path, **query):
        return Page(self.client.get(path if path.startswith("/") else f"{PREFIX}/{path}", params=query or None))

    def post(self, path="decisions", headers=None, **fields):
        return Page(self.client.post(f"{PREFIX}/{path}", data=fields, headers=headers))

    def submit(self, page, **fields):
        """As the page's own form does, which asks to see doubts and moves on to the next finding."""
        hidden = ("seen", "ask", "back", "after", "days", "queue", "decision")
        given = {name: page.fields[name] for name in hidden if name in page.fields}
        return self.post(**given | {"reason": "Billing has it."} | fields)

    def decide(self, page, choice, **fields):
        hidden = {name: page.fields[name] for name in ("seen", "back", "days", "queue") if name in page.fields}
        return self.post(**hidden | {"choice": choice, "reason": "Billing has it."} | fields)


@pytest.fixture(scope="module")
def shared(first_night):
    """For the tests that change nothing."""
    return Browser(first_night.store)


@pytest.fixture
def ada(utility):
    return Browser(utility.store)


@pytest.mark.parametrize("sample", [slice(None, None, 7), pytest.param(slice(None), marks=pytest.mark.exhaustive)])
def test_every_link_stays_under_the_prefix_and_works_whatever_the_names(utility, ada, sample):
    names = utility.HOSTILE[sample]
    for name in names:
        page = ada.get("day", series=name, date=utility.spike_of(name))
        assert " ".join(name.split()) in ada.decide(page, "accept", reason=name).text
    assert sorted(row["series_id"] for row in utility.decisions()) == sorted(names)

    pages = [
        ada.get(path) for path in ("", "runs", "fleet", "decisions", "queue?status=all", "period?first=2023-01-01")
    ]
    links = {link for page in pages for link in page.links} - {"data:,"}
    assert all(link.startswith(f"{PREFIX}/") for link in links)
    linked = sorted(link for link in links if "/static/" not in link and ".csv" not in link and ".xlsx" not in link)
    routes = groupby(linked, lambda link: link.split("?")[0])
    pages += [ada.get(link) for _, route in routes for link in [*route][sample][: 12 if sample.step is None else 3]]
    assert {page.code for page in pages} == {200}
    assert {script.rpartition("/")[2] for page in pages for script in page.scripts} == {
        "app.js", "chart.js", "plotly.min.js", "json",
    }  # fmt: skip
    assert all(" ".join(name.split()) in ada.get("series", id=name).text for name in names)
    assert all(ada.client.get(link).status_code == 200 for link in links if "/static/" in link)


def test_the_queue_ranks_by_energy_and_filters_and_pages(utility, ada, monkeypatch):
    audit = pd.read_parquet(utility.location / "feed/audit.parquet").query("variable == 'load'")
    largest = audit.loc[(audit.value - audit.raw_value.fillna(0)).abs().idxmax()]
    everything = ada.get("queue", show="all", sort="energy").rows
    everything = [row.partition("&queue")[0] for row in everything]
    assert f"date={largest.date}" in everything[0]

    dead = ada.get("queue", series="NOR", first=utility.DEAD, last=utility.DEAD + timedelta(9))
    assert (len(dead.rows), "5 days" in dead.text) == (1, True)
    (gap,) = ada.get("queue", kind="missing", first="", last="").rows
    assert f"date={utility.GAP}" in gap
    assert ada.get("queue", action="filled").rows[0].partition("&queue")[0] == gap.partition("&queue")[0]
    assert "No finding matches" in ada.get("queue", status="accepted").text

    monkeypatch.setattr(Paging, "SIZE", 4)
    paged = [ada.get("queue", show="all", sort="energy", page=number).rows for number in (1, 2, 999)]
    assert [row.partition("&queue")[0] for row in paged[0] + paged[1]] == everything[:8]
    assert paged[2][-1].startswith(everything[-1])


def test_bulk_accept_empties_the_queue_and_changes_no_value(utility, ada):
    before = pd.read_parquet(utility.location / "feed/cleaned.parquet")
    queue = ada.get("queue", show="all")
    after = ada.decide(queue, "accept")
    assert "Nothing to review" in after.text
    assert "1 decision will reach the feed" in after.text
    assert len(ada.get("queue", status="accepted").rows) == len(queue.rows)

    assert "will reach the feed" not in ada.post("publish").text
    columns = ["series_id", "date", "load", "quality", "lower", "upper"]
    pd.testing.assert_frame_equal(pd.read_parquet(utility.location / "feed/cleaned.parquet")[columns], before[columns])
    assert "already holds every decision" in ada.post("publish").text


def test_an_overruled_finding_stays_in_view_and_reopens_with_its_reading(utility, ada):
    def listed(status):
        return len(ada.get("queue", series="north", first=utility.SPIKE, last=utility.SPIKE, status=status).rows)

    sound = utility.fed("north", utility.SPIKE).load
    page = ada.decide(ada.get("day", series="north", date=utility.SPIKE), "keep_raw")
    assert "Not in the feed yet" in page.text
    assert "Reviewers’ decisions Published" in ada.post("publish").text
    assert "In the feed" in ada.get("day", series="north", date=utility.SPIKE).text
    assert (listed("open"), listed("overruled"), listed("reopened")) == (0, 1, 0)
    assert f"Night of {utility.NIGHT} Published Finished" in ada.get("").text

    utility.correct("north", utility.SPIKE, sound)
    utility.run()
    assert (listed("open"), listed("overruled"), listed("reopened")) == (1, 0, 1)
    assert "no longer holds" in ada.get("day", series="north", date=utility.SPIKE).text


def test_the_queue_leads_with_what_the_night_found(second_night):
    ada = Browser(second_night.store)
    assert f"date={second_night.NIGHT + timedelta(1)}" in ada.get("queue").rows[0]
    rows, corrected = ada.get("queue", run=2).rows, {str(second_night.QUIET), str(second_night.SPIKE)}
    assert set(re.findall(r"date=(2023[-\d]+)", " ".join(rows))) == corrected


@pytest.mark.exhaustive
def test_a_run_of_other_series_leaves_a_decision_waiting(utility, ada):
    ada.decide(ada.get("day", series="north", date=utility.SPIKE), "keep_raw")
    utility.run(series=["a/b"])
    assert "1 decision will reach the feed" in ada.get("").text


def test_a_range_is_marked_as_an_event_from_the_series_page(utility, ada):
    last = utility.GAP + timedelta(2)
    page = ada.decide(ada.get("series", id="north"), "event", first=utility.GAP - timedelta(1), last=last)
    assert "3 days marked as a real event" in page.text  # the day without a reading is left to the model
    assert len({row["decision_id"] for row in utility.decisions()}) == 1


def test_an_implausible_value_is_questioned_and_only_a_script_leaves_a_warning(utility, ada):
    sound, page = utility.fed("north", utility.SPIKE).load, ada.get("day", series="north", date=utility.SPIKE)
    asked = ada.submit(page, choice="value", value=100 * sound)
    assert ("is 100 times the expected" in asked.text, utility.decisions()) == (True, [])
    following = ada.post(**asked.fields)
    assert "1 day set to your value" in following.text
    assert str(following.url).partition("&done")[0].endswith(ada.get("queue").rows[0])
    assert "is implausible" not in ada.get("").text

    ada.post(choice="factor", factor=-1, reason_code="BILL", days=f'["north", "{utility.QUIET}", "{utility.QUIET}"]')
    scripted, confirmed = utility.decisions()
    assert (confirmed["warning"], "opposite sign" in scripted["warning"]) == (None, True)
    assert (scripted["reason_code"], scripted["reason"]) == ("BILL", "The billing system <b>has</b> it")
    assert "is implausible" in ada.get("").text
    assert "BILL: The billing system <b>has</b> it Not confirmed" in " ".join(
        ada.get("decisions").text.replace("itNot", "it Not").split()
    )


def test_pasted_values_are_previewed_and_then_recorded(utility, ada):
    sound = round(utility.fed("north", utility.DEAD).load)
    dates = {"first": utility.DEAD, "last": utility.DEAD + timedelta(2)}
    preview = ada.submit(ada.get("series", id="north"), choice="value", values=f"{sound}.25\r\n\r\n{sound}.5", **dates)
    assert (f"{sound:,}.25" in preview.text, "Record 2 values" in preview.text, utility.decisions()) == (True, True, [])
    assert "2 days set to your values" in ada.post(**preview.fields).text
    assert [(row["date"], row["value"]) for row in utility.decisions()] == [
        (dates["first"], sound + 0.25),
        (dates["last"], sound + 0.5),
    ]


def test_a_decision_on_all_that_match_is_one_line_and_can_be_withdrawn(utility, ada, monkeypatch):
    monkeypatch.setattr(Paging, "SIZE", 3)
    ada.submit(ada.get("day", series="north", date=utility.HOT, variable="temperature"), choice="accept", reason="Hot.")
    ada.submit(ada.get("queue", show="repairs", kind="spike"), choice="estimate", matching="true", reason="Spikes.")
    assert {(row["series_id"], row["date"]) for row in utility.decisions() if row["choice"] == "estimate"} == {
        (name, utility.spike_of(name)) for name in utility.NAMES
    }
    assert "No finding matches" in ada.get("queue", show="repairs", kind="spike").text

    def listed(**query):
        return len(ada.get("decisions", **query).rows)

    assert (listed(), listed(search="o'brien SPIKES"), listed(choice="accept"), listed(reviewer="bo")) == (2, 1, 1, 0)
    assert (listed(first=utility.HOT, last=utility.HOT), listed(last=utility.QUIET)) == (1, 0)
    bulk = ada.get(ada.get("decisions").rows[0])
    assert "9 days in 9 series" in bulk.text
    assert "Superseded" in ada.submit(bulk, choice="withdraw").text
    assert "9 findings" in ada.get("queue", show="repairs", kind="spike").text


def test_a_decision_on_all_that_match_is_refused_if_a_night_has_added_to_them(first_night, second_night):
    seen = json.dumps([first_night.store.runs()[0].run_id, 1])
    refused = Browser(second_night.store).post(
        choice="accept", reason="All.", matching="true", queue="show=all", seen=seen
    )
    assert (refused.code, len(second_night.decisions())) == (409, 1)


def test_a_lost_report_is_made_again(utility, ada):
    run = utility.store.runs()[0].run_id
    stored = ada.get("report", run=run).text
    (utility.location / f"reports/{run}/report.html").unlink()
    assert f"{PREFIX}/report?run={run}" in ada.get("run", id=run).links
    assert ada.get("report", run=run).text == stored


@pytest.mark.exhaustive
def test_the_pages_follow_a_rename_an_erasure_and_a_rollback(cli, utility, ada):
    ada.decide(ada.get("day", series="north", date=utility.SPIKE), "keep_raw")
    first = utility.store.runs()[0].run_id
    utility.correct("a/b", utility.NIGHT + timedelta(1), -5.0)
    utility.run()
    assert ada.get("queue", series="a/b", first=utility.NIGHT + timedelta(1)).rows
    signed = ("--reason", "<i>Asked</i>", "--reviewer", "bo", "--yes")
    for command in (("rollback", "--to", first), ("rename", "north", "south"), ("forget", "O'Brien")):
        assert cli(command[0], utility.location, *command[1:], *signed).code == 0
    assert not ada.get("queue", series="a/b", first=utility.NIGHT + timedelta(1), status="all").rows
    assert not ada.get("queue", series="O'Brien", status="all").rows
    assert "south" in ada.get("day", series="north", date=utility.SPIKE).text
    report = ada.get("period", first=utility.START).text
    said = (
        f"bo rolled the store back to run {first}<i>Asked</i>",
        "bo renamed 'north' to 'south'",
        "bo erased 'O'Brien'",
    )
    assert [text for text in said if text not in report] == []
    pages = [ada.get(path) for path in ("", "fleet", "decisions", "queue?status=all", *ada.get("runs").rows)]
    assert {page.code for page in pages} == {200}
    assert "bo erased" in pages[4].text


def test_a_decision_from_an_outdated_page_is_refused(utility, ada):
    bo = Browser(utility.store, "bo")
    spike, gap, quiet = (bo.get("day", series="north", date=day) for day in (utility.SPIKE, utility.GAP, utility.QUIET))
    ada.decide(ada.get("day", series="north", date=utility.SPIKE), "value", value="777")
    refused = bo.decide(spike, "accept")
    assert (refused.code, "ada decided 'north'" in refused.text) == (409, True)

    utility.correct("north", utility.GAP, utility.fed("north", utility.GAP).load)
    utility.run()
    refused = bo.decide(gap, "keep_raw")
    assert (refused.code, "A run changed 'north'" in refused.text) == (409, True)
    assert bo.decide(quiet, "accept").code == 200
    assert [row["reviewer"] for row in utility.decisions()] == ["bo", "ada"]


@pytest.mark.exhaustive
def test_the_overview_names_what_the_gate_held_back_and_refused(utility, ada):
    def expect_other_than(*names):
        rule = f'type = "expect_column_values_to_not_be_in_set"\ncolumn = "series_id"\nvalue_set = {json.dumps(names)}'
        utility.config.write_text(f"{config}[[gate.expectations]]\n{rule}\n")

    config = utility.config.read_text()
    expect_other_than("a/b")
    utility.run()
    assert "Held back 1 series The feed keeps the last good data of these series. a/b" in ada.get("").text
    assert "The gate holds this series back" in ada.get("series", id="a/b").text
    ada.decide(ada.get("day", series="a/b", date=utility.QUIET), "value", value="777")
    assert "1 decision will reach the feed" in ada.post("publish").text

    expect_other_than(*utility.NAMES[:6])
    with pytest.raises(GateRefusedError):
        utility.run(2)
    assert "The gate refused this run" in ada.get("").text
    assert "The gate refused this run" in ada.get(ada.get("runs").rows[0]).text


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_the_export_says_who_approved_each_row(utility, ada, format):
    day = utility.spike_of("=1+1")
    ada.decide(ada.get("day", series="=1+1", date=day), "accept", reason="@here")
    read = pd.read_csv if format == "csv" else pd.read_excel
    rows = read(io.BytesIO(ada.client.get(f"{PREFIX}/audit.{format}").content))
    assert len(rows) == len(pd.read_parquet(utility.location / "feed/audit.parquet"))
    guard = "'" if format == "csv" else ""
    signed = rows.dropna(subset="reviewer")[["series_id", "decision", "reviewer", "decision_reason"]]
    assert signed.to_numpy().tolist() == [[f"{guard}=1+1", "accept", "ada", f"{guard}@here"]]
    one = read(io.BytesIO(ada.client.get(f"{PREFIX}/audit.{format}", params={"series": "O'Brien"}).content))
    assert set(one.series_id) == {"O'Brien"}


def test_a_viewer_sees_no_form_and_cannot_post(utility, ada):
    viewer = Browser(utility.store, "cy", may_decide=False)
    assert "reason" not in viewer.get("day", series="north", date=utility.SPIKE).fields
    assert viewer.decide(ada.get("queue", show="all"), "accept").code == viewer.post("publish").code == 403
    assert not utility.decisions()


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Sec-Fetch-Site": "cross-site", "Origin": "http://testserver"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://testserver:81"}, 403),
        ({"Origin": "null"}, 403),
        ({"Referer": "http://testserver.example/testserver"}, 403),
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://proxy.example"}, 200),
        ({"Origin": "http://testserver"}, 200),
    ],
)
def test_a_post_from_another_site_is_refused(utility, ada, headers, code):
    assert ada.decide(ada.get("day", series="north", date=utility.SPIKE), "accept", headers=headers).code == code
    assert len(utility.decisions()) == (code == 200)


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("series?id=nobody", 404),
        ("series", 400),
        ("day?series=north&date=0001-01-01", 404),
        ("day?series=north&date=soon", 400),
        ("day?series=north&date=2023-01-01&queue=page%3Dx&done=accept&days=%C2%B2", 200),
        ("queue?page=0", 400),
        ("queue?status=maybe", 400),
        ("queue?series=%ff%00(&kind=none", 200),
        ("fleet?search=%5B&page=999", 200),
        ("run?id=../runs", 404),
        ("report?run=../feed", 404),
        ("static/..%2Freport.py", 404),
        ("audit.pdf", 400),
        ("queue?show=all&sort=finding&reverse=true&status=all&page=9", 200),
        ("queue?sort=colour", 400),
        ("?until=0001-01-01", 200),
        ("period?first=0001-01-01&last=9999-12-31", 200),
        ("period?first=2024-01-02&last=2024-01-01", 400),
        ("decision?id=none", 404),
        ("decisions?search=%5B(%25&first=", 200),
        ("docs", 404),
        ("openapi.json", 404),
    ],
)
def test_an_invalid_address_gets_an_error_page(shared, path, code):
    response = shared.client.get(f"{PREFIX}/{path}")
    assert response.status_code == code
    assert response.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")


@pytest.mark.parametrize(
    "fields",
    [{"days": []}, {"days": "["}, {"days": '["\\ud800", "2023-01-01", "2023-01-01"]'}, {"choice": "maybe"},
     {"reason": " "}, {"reason": "x" * 2001}, {"choice": "value"}, {"choice": "value", "value": "1,5"},
     {"choice": "value", "value": "1e999"}, {"seen": '["x", 0]'}, {"back": "//other.example"},
     {"choice": "factor", "factor": "0"}, {"reason_code": "NONE"}, {"matching": "true", "queue": "kind=x&status=y"}],
    ids=lambda fields: str(fields)[:40],
)  # fmt: skip
def test_an_invalid_form_records_nothing(first_night, shared, fields):
    page = shared.decide(shared.get("day", series="north", date=first_night.SPIKE), **{"choice": "accept"} | fields)
    assert (page.code, "Nothing was changed" in page.text, first_night.decisions()) == (400, True, [])


def test_every_page_has_a_message_before_the_first_night(tmp_path):
    ada = Browser(Store.open(tmp_path, create=True))
    said = {"": "No night has", "queue": "Nothing to review", "fleet": "No series yet", "decisions": "No decisions yet",
            "runs": "No runs yet", "series?id=a": "Nothing has been published", "period": "No days in"}  # fmt: skip
    assert [path for path, text in said.items() if text not in ada.get(path).text] == []
    assert ada.client.get(f"{PREFIX}/audit.csv").text.count("\n") == 1
    assert pd.read_excel(io.BytesIO(ada.client.get(f"{PREFIX}/period.xlsx").content), "By series").empty
