import pytest

from streamfilt.engine.protocols import ResumableSource
from streamfilt.engine.records import Gap, Record
from streamfilt.errors import StreamError
from streamfilt_connectors import open_source

AWKWARD = {
    "quotes": (
        'Title\r\n\r\nk,v\r\né,1.5\r\n"a\r\nb",2\r\n\r\n"c,3\r\nd, x\r\n'
        'e,"1,000"\r\n"f\r\n"g\r\nh,4',
        {"key": "k"},
    ),
    "json": ('{"hi":"x"}\n{"v":1}\n\n{"v":"2,5"}\n{\n{"v":"1,000"}\n{"v":NaN}', {"value": "v"}),
    "formats": ("date;v\n01/01/2024;1\n13/01/2024;1,5\n01/02/2024;1.000\n02/03/2024;2\n", {}),
    "newest first": ("date,v\n" + "".join(f"2024-01-0{9 - i},{i}\n" for i in range(9)) + "x", {}),
    "disorder": ("date,v\n" + "".join(f"2024-01-0{i},{i}\n" for i in (9, 8, 7, 8, 6, 7)), {}),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("case", AWKWARD)
def test_resuming_after_any_batch_gives_the_rest(read_file, set_read_size, case, encoding):
    text, options = AWKWARD[case]
    content = text.encode(encoding)
    whole = read_file(content, **options).items
    for size, later_size in ((1, 1000), (23, 5)):
        set_read_size(size)
        batches, done = read_file(content, **options).batches, 0
        assert len(batches) > 1
        set_read_size(later_size)
        for batch in batches:
            done += len(batch)
            rest = read_file(content, batch.position, **options)
            assert rest.items == whole[done:]
            assert not read_file(content, rest.end, **options).items


@pytest.mark.parametrize(
    ("before", "added", "items"),
    [
        ("v\n1\n", "2\n", [Record(2, line=3)]),
        ("v\n1", "\n2", [Record(2, line=3)]),
        ("v\r\n1\r", "\n2\r\n", [Record(2, line=3)]),
        ('{"v":1}\n{"v":', "2}\n", [Record(2, line=2)]),
        # Read afresh, these would have two columns of numbers, and another decimal mark.
        ("a,b\nx,1\n", "2,2\n3,3\n", [Record(2, line=3), Record(3, line=4)]),
        ("a;b\nx;1,5\n", "x;1.000\n", [Record(1000, line=3)]),
    ],
)
def test_a_file_that_has_grown(read_file, before, added, items):
    rest = read_file(before + added, read_file(before).end)
    assert rest.items == items
    assert not read_file(before + added, rest.end).items


def test_a_newest_first_file_grows_at_the_top(read_file):
    old = "2024-01-02,2\n2024-01-01,1\n"
    end = read_file("date,v\n" + old).end
    assert read_file("date,v\n2024-01-04,4\n2024-01-03,3\n" + old, end).values == [3, 4]
    with pytest.raises(StreamError, match="edited or replaced"):
        read_file("date,v\n" + old + "2023-12-31,0\n", end)


@pytest.mark.parametrize(
    ("now", "cause"),
    [
        ("v\n1\n", "shorter"),
        ("", "empty"),
        ("v\n7\n2\n3\n", "edited or replaced"),
        ("w\n1\n2", "edited or replaced"),
        ("v\n1\n25\n", "line 3 was read when it was only half written"),
    ],
)
def test_a_file_that_is_not_the_same_is_refused(read_file, now, cause):
    with pytest.raises(StreamError, match=f"input: .*{cause}.*--state"):
        read_file(now, read_file("v\n1\n2").end)


def test_other_columns_are_refused(read_file):
    with pytest.raises(StreamError, match="same flags"):
        read_file("a,b\n1,2\n", read_file("a,b\n1,2\n", value="a").end, value="b")


def test_a_pipe_reads_on_after_a_gap(read_pipe, read_file):
    end = read_pipe("1\n").end
    gap, record = read_pipe("2\n", end).items
    assert (type(gap), record.value) == (Gap, 2)
    with pytest.raises(StreamError, match="a pipe was read"):
        read_file("2\n", end)


def test_a_position_from_elsewhere_is_refused():
    source = open_source("-")
    assert isinstance(source, ResumableSource)
    with pytest.raises(StreamError, match="--state"):
        source.resume({"offset": 3})


def test_later_batches_of_long_lines_are_wider_and_resume_alike(read_file):
    text = "".join(f'{{"v": {n}, "note": "{"x" * 200}"}}\n' for n in range(16_000))
    whole = read_file(text)
    first, second, _ = whole.batches
    assert whole.values == list(range(16_000))
    assert len(second) > 3 * len(first)
    assert read_file(text, second.position).items == whole.batches[2]


def test_a_file_whose_times_were_not_understood_carries_on_without_them(read_file):
    lines = [f"20250102T03000{n}-0800,{n}\n".encode() for n in range(3)]
    end = read_file(b"time,v\n" + b"".join(lines[:2]), time="none", value="v").end
    assert read_file(b"time,v\n" + b"".join(lines), end, value="v").items == [Record(2, line=4)]
