"""Whatever the input, the outcome is a right result or our own error, and nothing else happens."""

import gzip
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tfbank import recording
from tfbank.errors import TfbankError, TfbankWarning, collect_warnings
from tfbank.readers import read_recording
from tfbank.readers.formats import OPENERS, text
from tfbank.readers.tables import rows

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def attempt(path):
    """The recording, or None if it was refused or warned of in a message of ours."""
    try:
        with warnings.catch_warnings(action="error", category=TfbankWarning):
            return read_recording(path)
    except (TfbankError, TfbankWarning) as error:
        message = str(error)
    assert message.startswith(path.name)
    assert "\n" not in message
    return None


@seeded
@given(
    samples=st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(30, 250)), min_size=3, max_size=30),
    fs=st.sampled_from([25, 100, 125, 256, 2000]),
    order=st.permutations(range(3)),
    separator=st.sampled_from([",", ";", "\t", " ", ", ", "|"]),
    mark=st.sampled_from(".,"),
    quote=st.sampled_from(["", '"']),
    above=st.sampled_from(["", "Study 7\n\n", "# note\n", "age,70\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_spelling_of_a_table_reads_exactly(
    write, samples, fs, order, separator, mark, quote, above, line_end, encoding
):
    rows = [("time", "ppg", "abp"), *((i / fs, *pair) for i, pair in enumerate(samples))]
    lines = [
        separator.join(f"{quote}{row[i]}{quote}".replace(".", mark) for i in order) for row in rows
    ]
    result = attempt(write((above + line_end.join(lines)).encode(encoding)))
    if mark == "," and "," in separator and not quote and result is None:
        return
    assert result.fs == fs
    assert list(zip(result.ppg, result.pressure, strict=True)) == samples


@seeded
@given(
    row=st.integers(0, 59), column=st.integers(0, 2), junk=st.text("abc ,;#%\"'-e\t?é", max_size=5)
)
def test_one_spoilt_cell_never_moves_or_changes_other_samples(write, wave, row, column, junk):
    rows = [[str(wave.time[i]), str(wave.ppg[i]), str(wave.abp[i])] for i in range(60)]
    rows[row][column] = junk
    result = attempt(write("time,ppg,abp\n" + "".join(",".join(r) + "\n" for r in rows)))
    if result is not None:
        first = int(row == 0 and len(result.ppg) == 59)  # the row may have become a comment
        assert result.fs == 125
        assert len(result.ppg) >= 60 - (row in (0, 59))
        for values, clean in ((result.ppg, wave.ppg), (result.pressure, wave.abp)):
            wrong = np.flatnonzero(values != clean[first : first + len(values)])
            assert set(wrong) <= {row}
            assert np.isnan(values[wrong]).all()


@seeded
@given(content=st.text('0123456789.,;:\t\n "-e#', max_size=80))
def test_any_text_is_understood_or_refused_without_a_crash(write, content):
    try:
        with warnings.catch_warnings(action="ignore", category=TfbankWarning):
            outcome = str(read_recording(write("time,ppg\n" + content), fs=125))
    except TfbankError as error:
        outcome = str(error)
    assert "damaged" not in outcome  # the word for an exception that the parser did not expect


@pytest.mark.parametrize("suffix", OPENERS)
@pytest.mark.parametrize("content", [b"", b"hello\n", bytes(range(256)) * 9, b"\x1f\x8b\x08junk"])
def test_wrong_content_is_refused_quietly(suffix, content, write, capfd):
    assert attempt(write(content, f"a{suffix}")) is None
    assert capfd.readouterr() == ("", "")


def test_cut_gzip_is_refused(table, write):
    assert attempt(write(gzip.compress(table().encode())[:-50], "a.csv.gz")) is None


@pytest.mark.parametrize("sample", [b"0\n", b"0,"])
def test_oversized_gzip_is_refused_before_parsing(sample, write, monkeypatch):
    monkeypatch.setattr(recording, "MAX_SAMPLES", 100_000)
    monkeypatch.setattr(text, "MAX_SAMPLES", 100_000)
    path = write(gzip.compress(sample * 5000 + b"spoilt" + sample * 1_000_000), "a.csv.gz")
    with pytest.raises(TfbankError, match="exceed the limit"):
        read_recording(path, fs=125)


def test_only_local_files_are_paths(tmp_path):
    for path, message in (
        ("file:///a.vital", "is a URL"),
        (1, "not a path"),
        (tmp_path, "is a folder"),
        (tmp_path / "1", "no such file"),
        (f"{tmp_path}/a\0b", "path"),
    ):
        with pytest.raises(TfbankError, match=message):
            read_recording(path)


def test_missing_library_names_its_install_command(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "bioread", None)
    with pytest.raises(TfbankError, match=r"extra 'acq'.*pip install bioread"):
        read_recording(write("x", "a.acq"))


def test_reading_has_no_side_effects(table, write):
    pytest.importorskip("bioread")
    script = """
import logging, sys
from tfbank.readers import read_recording
before = set(sys.modules)
read_recording("record.csv")
print(sorted({"pandas", "scipy", "wfdb", "matplotlib"} & (set(sys.modules) - before)))
try:
    read_recording("a.acq")
except ValueError:
    logger = logging.getLogger("bioread")
    print(logger.handlers, logger.level, logger.propagate, logging.root.handlers)
"""
    folder = write(table()).parent
    write(bytes(range(256)), "a.acq")
    run = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("[]\n[] 0 True []\n", "")
    assert sorted(file.name for file in folder.iterdir()) == ["a.acq", "record.csv"]


ROWS = {
    "plain": ("{t:.3f},{p},{a}", ","),
    "decimal commas": ("{t:.3f};{p};{a};", ";"),
    "quoted": ('"{t:.3f}","{p:e}","{a}"', ","),
    "dated": ("2024-02-28 23:59:{t:06.3f},{p},{a}", ","),
    "zoned": ("2024-02-28T23:59:{t:06.3f}+01:00\t{p}\t{a}", "\t"),
    "time of day": ("23:59:{t:06.3f},{p},{a}", ","),
}


@settings(seeded, max_examples=40)
@given(
    form=st.sampled_from(list(ROWS)),
    line=st.integers(100, 149),
    odd=st.sampled_from(
        [
            "{0}",
            "",
            "# {0}",
            "{0},1",
            "{1},,",
            "{1},NA,-",
            "{1},0x1F,1_0",
            "{1},+1.,nan",
            ",,",
            "{1}",
            "end",
            '{1},"2,1',
        ]
    ),
)
def test_the_fast_path_gives_what_the_careful_one_gives(table, write, monkeypatch, form, line, odd):
    row, separator = ROWS[form]
    lines = table(separator.join(["time", "ppg", "abp"]), row, slice(150)).splitlines()
    lines[line] = odd.replace(",", separator).format(lines[line], lines[line].split(separator)[0])
    path = write("\n".join(lines).replace(".", "," if separator == ";" else ".") + "\n")
    monkeypatch.setattr(text, "_BLOCK", 300)
    parse, parsed, outcomes = rows._parse, [], []
    for fast in (lambda *_: None, lambda *given: parsed.append(parse(*given)) or parsed[-1]):
        with monkeypatch.context() as patch, collect_warnings():
            patch.setattr(rows, "_parse", fast)
            try:
                read = read_recording(path)
                outcomes.append((read.fs, read.notes, read.ppg.tobytes(), read.pressure.tobytes()))
            except TfbankError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
    assert any(parsed) or isinstance(outcomes[0], str)
