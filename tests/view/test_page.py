"""The live page and its endpoints, on a real server and in a real browser."""

import asyncio
import json
import socket
import time
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamfilt as sf
from streamfilt.view import LivePage
from tests.engine.driving import events_of

YS = np.random.default_rng(0).normal(np.repeat([0, 8], 60)).tolist()
MARKUP = ['<img src=x onerror="document.title=1">', "</script><b>&amp; #?/%"]


@pytest.fixture
def page():
    with LivePage(0) as opened:
        yield opened


def run(page, records, filters=None, **options):
    pipeline = sf.Pipeline((each for each in records), filters, [page], **options)
    asyncio.run(pipeline.run())
    return pipeline


def get(page, path, **headers):
    connection = HTTPConnection(urlsplit(page.url).netloc, timeout=30)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def samples(page):
    families = text_string_to_metric_families(get(page, "/metrics")[1])
    return {
        (sample.name.removeprefix("streamfilt_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def test_metrics_count_the_run_and_hold_no_keys(page, tmp_path):
    then, name = datetime.now(UTC) - timedelta(hours=1), 'a"b\\c\n}'
    records = [sf.Record(y, key, then) for y in YS for key in MARKUP]
    records += [sf.Rejected("line 9", "not a number", "x"), sf.Gap("it dropped")]
    options = {"state": tmp_path, "refit_every": 100, "emit": []}
    pipeline = run(page, records, {name: sf.Changepoint()}, **options)
    pipeline._status._source = SimpleNamespace(behind=17)
    found = samples(page)
    totals = [found[f"{name}_total",] for name in ("records", "rejected", "changes", "gaps")]
    assert totals == [241, 1, 2, 1]
    assert found["refits_total",] + found["refits_dropped_total",] == 2
    assert (found["keys",], found["lag_records",], found["filter_changes_total", name]) == (
        2,
        17,
        2,
    )
    assert 3600 < found["lag_seconds",] < 3900
    assert 0 < found["checkpoint_age_seconds",] < 300
    assert found["latency_seconds_count",] == 242
    assert "img" not in get(page, "/metrics")[1]


def test_a_page_that_watches_no_pipeline_counts_events(page):
    asyncio.run(page.send(events_of(map(sf.Record, YS), [sf.Changepoint()] * 2)))
    found = samples(page)
    assert (found["records_total",], found["changes_total",]) == (120, 2)
    assert not found.keys() & {("lag_seconds",), ("checkpoint_age_seconds",), ("keys",)}


def test_health_tells_running_from_stalled_and_ended(page, monkeypatch):
    monkeypatch.setattr("streamfilt.view.metrics.STALLED_SECONDS", 0.0)
    seen = [get(page, "/healthz")]
    stuck = [lambda event: seen.append(get(page, "/healthz")), page]
    pipeline = sf.Pipeline([1.0], sinks=stuck, emit=["step"])
    asyncio.run(pipeline.run())
    seen.append(get(page, "/healthz"))
    states = [(code, json.loads(body)["status"]) for code, body in seen]
    assert states == [(200, "running"), (503, "stalled"), (200, "ended")]


def test_only_loopback_names_and_known_paths_are_answered(page):
    assert page.url.startswith("http://127.0.0.1:")
    for host in ("localhost:1", "127.0.0.1", "[::1]:80"):
        assert get(page, "/", Host=host)[0] == 200
    for host in ("example.test", "localhost.example.test", "127.0.0.1.example.test:80"):
        assert {get(page, path, Host=host)[0] for path in ("/", "/data/overview", "/metrics")} == {
            403
        }
    assert get(page, "/server.py")[0] == 404


def test_the_longest_key_has_a_chart_of_its_latest_steps(page):
    key = "\U0001f600" * 1000
    run(page, [sf.Record(y, key) for y in YS * 3])
    chart = json.loads(get(page, f"/data/chart?{urlencode({'key': key, 'latest': ''})}")[1])
    assert chart["panels"][0]["curves"][0]["y"] == (YS * 3)[-300:]


def test_a_busy_port_is_refused_and_closing_frees_it(page):
    port = urlsplit(page.url).port
    with pytest.raises(sf.StreamError, match="in use"):
        LivePage(port)
    page.close()
    LivePage(port).close()


def test_a_browser_that_never_reads_holds_nothing_up(page):
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", urlsplit(page.url).port))
        for path in ["/data/chart", "/plotly.min.js"] * 8:
            deaf.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert deaf.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"
        assert run(page, YS * 50, refit_every=0).summary.records == 6000
        assert samples(page)["records_total",] == 6000
        page.close()


def test_the_page_follows_a_run_and_shows_markup_as_text(page, browser):
    browser.get(page.url)
    until(lambda: texts(browser, "#status") == ["running"])
    records = [sf.Record(y + 100 * place, key) for y in YS for place, key in enumerate(MARKUP)]
    run(page, [*records, sf.Rejected("line 9", MARKUP[0], "")], {"<i>f": sf.Changepoint()})
    until(lambda: texts(browser, "#status") == ["ended"] and len(texts(browser, "#alarms li")) == 2)
    assert sorted(texts(browser, "#keys .name")) == sorted(texts(browser, "#alarms .name"))
    assert texts(browser, "#problem") == [f"Latest rejection, at line 9: {MARKUP[0]}"]
    drawn = "return document.querySelector('.js-plotly-plot')?.data[0].y"
    for place, key in enumerate(MARKUP):
        row = texts(browser, "#keys .name").index(key)
        browser.execute_script(f"document.querySelectorAll('#keys button')[{row}].click()")
        until(lambda: texts(browser, "#title") == [f"{key} · <i>f"])  # noqa: B023
        assert browser.execute_script(drawn) == [y + 100 * place for y in YS]
    assert texts(browser, ".scatterlayer .js-line")
    browser.find_element("id", "search").send_keys("IMG")
    until(lambda: texts(browser, "#keys .name") == MARKUP[:1])
    assert (texts(browser, "img, li b, #title i"), browser.title) == ([], "streamfilt")
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(each["name"].startswith(page.url) for each in loaded)
    assert browser.get_log("browser") == []
    page.close()
    until(lambda: texts(browser, "#status") == ["unreachable"])


def test_an_alarm_shows_only_the_columns_that_moved_with_their_names_as_text(page, browser):
    class Source(list):
        column_names = ("a", "b", "c", "d", MARKUP[0])

    ys = np.random.default_rng(0).normal(size=(len(YS), 5))
    ys[:, 4] = YS
    asyncio.run(sf.Pipeline(Source(ys), sinks=[page]).run())
    browser.get(page.url)
    (shown,) = until(lambda: texts(browser, "#alarms span.wide"))
    assert shown.startswith(f"{MARKUP[0]}: level ")
    assert texts(browser, "img") == []
