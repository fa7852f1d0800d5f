"""Text files as people save them, and property tests of the parsers that we wrote."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_stream import BciStreamError, Event, read_recording
from bci_stream.recordings.formats.label_files import read_labels
from bci_stream.recordings.formats.table import NumberTable, Table
from bci_stream.signals.stamps import find_gaps

VALUES = np.random.default_rng(0).normal(0, 30, (40, 2)).round(3)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
NEWLINES = st.sampled_from(["\n", "\r\n", "\r"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def read(path, text, **options):
    path.write_text(text, encoding="utf-8")
    return read_recording(path, **options)


@settings(max_examples=200)
@given(
    ENCODINGS,
    NEWLINES,
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from([[], [["Séance 3, subject 12"]], [["Export", "2026"], []], [["# 1 2 3"]]]),
    st.lists(st.integers(0, 40), max_size=3),
    st.booleans(),
    st.integers(0, 2),
)
@pytest.mark.slow
def test_every_way_of_saving_gives_the_clean_result(
    path, encoding, newline, marks, case, title, blanks, quoted, n_trailing
):
    delimiter, decimal = marks
    rows = [[case(name) for name in ("Time", "C3", "C4", "Marker")]]
    for index, pair in enumerate(VALUES):
        rows.append([*(str(x).replace(".", decimal) for x in (index / 250, *pair)), case("left") * (index == 7)])
    for at in blanks:
        rows.insert(at, [""] * (at % 5))
    lines = [
        delimiter.join([f'"{cell}"' if quoted else cell for cell in row] + [""] * n_trailing) for row in title + rows
    ]
    path.write_bytes(newline.join(lines).encode(encoding))
    recording = read_recording(path)
    assert (recording.sfreq, recording.events, recording.breaks) == (250, [Event(7, "left")], [])
    assert [name.upper() for name in recording.ch_names] == ["C3", "C4"]
    np.testing.assert_allclose(recording.data, VALUES, rtol=1e-6)


@given(
    ENCODINGS,
    NEWLINES,
    st.sampled_from(
        [
            "1\n2\n2",
            "# true\n1.0\n\n2.0\n2.0\n",
            "1,2,2",
            "1 2 2",
            "Label\n1\n2\n2",
            "trial;CLASS\n1;1,0\n2;2,0\n3;2,0",
            "Results\n\nlabel,\n1,\n2,\n2,",
            "1,0\n2,0\n2,0",
        ]
    ),
)
def test_label_files_too(path, encoding, newline, text):
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    if text.startswith("1,0"):
        with pytest.raises(BciStreamError, match="several columns"):
            read_labels(path)
    else:
        assert read_labels(path).labels.tolist() == ["1", "2", "2"]


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from(
            [
                "1",
                "2.5",
                "-3,25",
                ",",
                ";",
                "\t",
                " ",
                "\n",
                "\n",
                '"',
                "time",
                "C3",
                "nan",
                "#",
                "1e999",
                "é",
                "marker",
                "Event Id",
                "fs=0",
            ]
        ),
        max_size=40,
    )
)
@pytest.mark.slow
def test_any_text_is_read_or_refused_for_a_stated_reason(path, words):
    for reader in (lambda: read(path, "".join(words), sfreq=100).data, lambda: read_labels(path).labels):
        try:
            assert len(reader())
        except BciStreamError as error:
            assert "damaged" not in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12,5\n13,25\n14,5\n", "decimal comma, or two columns"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "line 2.*decimals or thousands"),
        ("a,b\n" + "1,2\n" * 5 + "3,oops\n" + "1,2\n" * 9, "Line 7 holds 'oops'"),
        ("a,b,c\n1,2,3\n4,5\n1,2,3\n1,2,3", "Line 3 has 2 cells"),
        ("a;b\n1,5;2\n1,5;2\n1.5;2\n", "Line 4 holds '1.5'"),
        ("a,b\n1.5,2\n3.5,4\n", "does not state its sampling rate"),
        ("time,a\n0,1\n4,2\n8,3\n", "seconds, milliseconds or samples"),
        ("time,a,b\nabout 0,1,2\n" + "1,2,3\n" * 4, "Line 2 mixes numbers and text"),
        ("only words\nhere\n", "no signal"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(path, text, message):
    with pytest.raises(BciStreamError, match=message):
        read(path, text, sfreq=None if "sampl" in message else 100)


def test_a_last_line_that_is_cut_short_costs_only_itself(path, caplog):
    assert read(path, "a,b,c\n1,2,3\n1,2,3\n1,2,3\n4,5", sfreq=100).n_samples == 3
    assert "cut short" in caplog.text


def test_a_lone_comma_is_settled_by_a_header_or_by_the_channels_named(path):
    assert read(path, "C3\n12,5\n13\n14,25\n", sfreq=100).data.tolist() == [[12.5], [13], [14.25]]
    assert read(path, "12,5\n13,25\n", sfreq=100, channels=["C3"]).data.tolist() == [[12.5], [13.25]]
    assert read(path, "12,5\n13,25\n", sfreq=100, channels=["a", "b"]).data.tolist() == [[12, 5], [13, 25]]


def test_empty_cells_are_gaps_and_units_and_thousands_are_understood(path):
    recording = read(path, "Time (ms);C3 (mV);C4 [µV]\n0;0,5;1.234,5\n4;;−2\n8;0,25;NaN\n")
    assert (recording.sfreq, recording.ch_names) == (250, ["C3", "C4"])
    np.testing.assert_array_equal(recording.data, [[500, 1234.5], [np.nan, -2], [250, np.nan]])


@pytest.mark.parametrize("first", ["#DIV/0!", "NaN", "", "n/a"])
def test_a_missing_first_stamp_loses_neither_the_row_nor_the_rate(path, first):
    recording = read(path, f"time,C3,C4\ns,mV,-\n{first},1,2\n0.004,3,4\n0.008,5,6\n0.012,7,8\n")
    assert (recording.sfreq, recording.ch_names, recording.data[0].tolist()) == (250, ["C3", "C4"], [1000, 2])


def test_a_code_page_is_read_as_western_with_a_warning(path, caplog):
    path.write_bytes("C3\xa0(µV),marker\n1.5,\n2.5,Ruhé\n".encode("cp1252"))
    recording = read_recording(path, sfreq=100)
    assert (recording.ch_names, recording.events) == (["C3"], [Event(1, "Ruhé")])
    assert "save it as UTF-8" in caplog.text


def test_columns_are_found_by_name_in_any_order(path):
    muse = read(path, "Contrast,Right AUX,TP10,AF7,timestamps\n9,9,1,2,0\n9,9,3,4,0.004\n")
    assert muse.data.tolist() == [[1, 2], [3, 4]]
    openvibe = read(path, "Event Date,Event Id,Event Duration,C3,Time:8Hz\n,,,1,0\n0.125,769,2,2,0.125\n,,,3,0.25\n")
    assert openvibe.events == [Event(1, "left", 2.0)]


def test_the_old_openbci_and_openvibe_layouts(path):
    rows = [
        f"{n}, {', '.join(str(n % 7 + c) for c in range(8))}, 0.0, 0.1, 0.9, 12:00:01.{n:03}, {1500000000000 + n}"
        for n in range(30)
    ]
    recording = read(
        path, "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n" + "\n".join(rows)
    )
    assert (recording.sfreq, recording.data[1].tolist()) == (250, list(range(1, 9)))
    recording = read(path, "Time (s);C3;C4;Sampling Rate\n0.0;1;2;512\n0.00195;3;4\n0.00391;5;6\n")
    assert (recording.sfreq, recording.ch_names, recording.data[2].tolist()) == (512, ["C3", "C4"], [5, 6])


def test_a_pause_in_the_time_column_is_a_break_and_does_not_bend_the_rate(path):
    times = np.r_[0:300, 900:1200] / 173.61
    recording = read(path, "timestamp,C3\n" + "\n".join(f"{time:.6f},{time % 1:.2f}" for time in times))
    assert (recording.sfreq, recording.breaks) == (pytest.approx(173.61, abs=0.01), [300])


def test_long_chunks_stamped_backwards_from_a_fast_sender_are_no_breaks():
    stamps = (0.1 * np.arange(20)[:, None] - np.arange(250)[::-1] / 250).ravel()
    assert find_gaps(np.r_[stamps, stamps - 5], 250, "table")[0].breaks == [5000]


def test_a_pause_a_lost_sample_and_a_jump_back_are_breaks():
    bursts = np.repeat(np.arange(100) * 0.04, 10) + np.tile(np.arange(10) * 1e-6, 100)
    stamps = np.r_[bursts, 5 + np.r_[0:1000, 1001:1501] / 250, np.arange(500) / 250]
    assert sorted(find_gaps(stamps, 250, "table")[0].breaks) == [1000, 2000, 2500]


@pytest.mark.parametrize(
    ("line", "numbers", "word"),
    [
        ("1,2,left", [1, 2, np.nan], "left"),
        ("1,2, Left ", [1, 2, np.nan], "Left"),
        ("1,2,", [1, 2, np.nan], None),
        ("1,2,7", [1, 2, 7], None),
        ("1,2,n/a", [1, 2, np.nan], None),
        ('1,2,"a"', [1, 2, np.nan], "a"),
        ('1,2,"a', [1, 2, np.nan], "a"),
        ("", None, None),
        ("# 1,2,3", None, None),
        ("1,,left", [1, np.nan, np.nan], "left"),
        ("C3,C4,side", None, None),
        (",,", None, None),
        (" +1.e3 , .5 ,a", [1000, 0.5, np.nan], "a"),
        ("nan,-inf,a", [np.nan, -np.inf, np.nan], "a"),
        ("1,2,a,", [1, 2, np.nan], "a"),
        ("1_0,2,a", [10, 2, np.nan], "a"),
        ("0x1,2,a", [np.nan, 2, np.nan], "a"),
    ],
)
def test_an_odd_line_among_tidy_ones_is_read_as_meant(line, numbers, word):
    lines = ["A title", "C3,C4,side", *["1.5,-2e1,rest"] * 300, line, "3,4,right", ""]
    sheet = NumberTable(Table("\n".join(lines))).sheet("t")
    odd = [numbers] if numbers else []
    np.testing.assert_array_equal(sheet.numbers, [*[[1.5, -20, np.nan]] * 300, *odd, [3, 4, np.nan]])
    assert sheet.texts(2) == ["rest"] * 300 + [word or ""] * len(odd) + ["right"]
    assert ("Line 303 holds '0x1'" in sheet.faults.get(0, "")) == line.startswith("0x")


@pytest.mark.slow
def test_words_keep_their_meaning_across_the_blocks_of_a_large_table():
    words = np.repeat(["rest", "left", "right", "left", "feet"], 120_000)
    sheet = NumberTable(Table("\n".join(f"{row},{word}" for row, word in enumerate(words)))).sheet("t")
    np.testing.assert_array_equal(sheet.numbers[:, 0], np.arange(len(words)))
    assert sheet.texts(1) == words.tolist()


def test_the_parser_gives_the_nearest_double():
    values = np.random.default_rng(0).normal(size=(2000, 2)) * 10.0 ** np.arange(-20, 20).repeat(50)[:, None]
    text = "\n".join(f"{first!r};{second!r};{'ab'[first > 0]}" for first, second in values.tolist())
    sheet = NumberTable(Table(text)).sheet("t")
    np.testing.assert_array_equal(sheet.numbers[:, :2], values)
    assert [word == "b" for word in sheet.texts(2)] == list(values[:, 0] > 0)
