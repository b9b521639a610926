"""ISO 8601's basic format and short zones are read alike from every source."""

import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from streamfilt_connectors._cells.times import Times
from streamfilt_connectors._feeds.cells import read_time
from streamfilt_connectors._kafka.messages import Fields

ZONES = {"": "", "Z": "Z", "-08": "-08:00", "+0530": "+05:30", "-08:00": "-08:00"}
CLOCKS = {
    "20250102T03": "03:00:00",
    "20250102T0304": "03:04:00",
    "20250102T030405": "03:04:05",
    "20250102T030405.25": "03:04:05.25",
    "20250102T030405,123456": "03:04:05.123456",
    "20250102T03:04:05": "03:04:05",
    "2025-01-02T030405": "03:04:05",
    "2025-01-02T03": "03:00:00",
    "2025-01-02T03:04": "03:04:00",
    "2025-01-02T03:04:05.25": "03:04:05.25",
}
WITH_T = {
    text + zone: f"2025-01-02T{clock}{offset}"
    for text, clock in CLOCKS.items()
    for zone, offset in ZONES.items()
}
TIMES = WITH_T | {
    "20250102": "2025-01-02",
    "20250102 030405 -0800": "2025-01-02T03:04:05-08:00",
    "20250102030405-0800": "2025-01-02T03:04:05-08:00",
    "20250102t030405z": "2025-01-02T03:04:05Z",
    "20250102T030405\u22120800": "2025-01-02T03:04:05-08:00",
}


@pytest.mark.parametrize(("name", "times"), [("time", TIMES), ("seen", WITH_T)])
def test_files_find_and_read_them(read, name, times):
    for text, want in times.items():
        cell = f'"{text}"' if "," in text else text
        for content in (f"{name},v\n{cell},1\n", json.dumps({name: text, "v": 1})):
            got = read(content)
            assert (got.times, got.values) == ([want], [1]), content


def test_a_file_with_no_header_has_them(read):
    got = read("20250102T030000-0800,5\n20250102T040000-0800,6\n")
    assert (got.times[1], got.values) == ("2025-01-02T04:00:00-08:00", [5, 6])


@pytest.mark.parametrize("most", ["20250102T030000Z", "2025-01-02T03:00:00Z"])
def test_a_column_may_mix_the_formats(read, most):
    rows = [json.dumps({"time": text, "v": 1}) for text in [most] * 200 + [*TIMES]]
    assert read("\n".join(rows), time="time").times[200:] == [*TIMES.values()]


@pytest.mark.parametrize("time", ["time", None])
def test_topics_read_them(time):
    values = [json.dumps({"time": text, "value": 1}).encode() for text in TIMES]
    messages = [SimpleNamespace(value=value, key=None, offset=0, partition=0) for value in values]
    assert [r.time for r in Fields(None, None, time, None).read(messages)] == [*TIMES.values()]


def test_feeds_read_them_into_utc():
    for text, extended in TIMES.items():
        want, got = datetime.fromisoformat(extended), read_time(text, Times.of_messages())
        assert got.endswith("Z")
        assert datetime.fromisoformat(got) == want.replace(tzinfo=want.tzinfo or UTC)


@pytest.mark.parametrize(
    "text",
    [
        "20251302T030000-0800",
        "20250102T250000Z",
        "20250102T030000-0875",
        "20250102T030000+2500",
        "20250102T030000-8",
        "20250102T0300.5Z",
        "20250102T",
        "20250132",
    ],
)
def test_near_misses_are_refused(text):
    with pytest.raises(ValueError, match="is not a date or time"):
        Times.of_messages().read(text)
