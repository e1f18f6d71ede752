import gzip
import re

import numpy as np
import pytest

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import read_recording, read_recordings


def edit_line(text, number, new):
    lines = text.split("\n")
    lines[number - 1] = new.format(lines[number - 1])
    return "\n".join(lines)


RESPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Western code page": lambda text: ("Größe\n" + text).encode("cp1252"),
    "Japanese code page": lambda text: ("脈波\n" + text).encode("shift_jis"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "double-spaced": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "capitals": str.upper,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", "   "),
    "comma and tab": lambda text: text.replace(",", ",\t"),
    "stray spaces": lambda text: text.replace(",", " , "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "decimal commas in spaces": lambda text: text.replace(",", " ").replace(".", ","),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "quoted decimal commas": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace(".", ","),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "empty rows": lambda text: edit_line(edit_line(text, 700, "{}\n,,"), 3, "{}\n  ") + ",,\n\n",
    "title": lambda text: "PPG study, day 2\n\n" + text,
    "details": lambda text: "sep=,\nSubject,12\n2024,3,1\nSignal,PPG\nStart,12:00:00\n" + text,
    "group names": lambda text: "clock,finger,wrist\n" + text,
    "unit row": lambda text: edit_line(text, 1, "{}\ns,a.u.,mmHg"),
    "underline": lambda text: edit_line(text, 1, "{}\n---,---,---"),
    "commented header": lambda text: "# made by hand\n# " + text,
    "commented header in spaces": lambda text: "# " + text.replace(",", " "),
    "comments": lambda text: edit_line(text, 600, "# 1,2,3\n{}"),
    "footer": lambda text: text + "\nEnd of export\n",
    "code fence": lambda text: f"```csv\n{text}```\n",
    "event label": lambda text: edit_line(text, 30, "{},cuff inflated"),
    "event row": lambda text: edit_line(text, 30, "{}\n0.227,,,cuff inflated"),
    "repeated row": lambda text: edit_line(text, 30, "{0}\n{0}"),
    "last line cut": lambda text: text + "8.000,1.",
    "first time missing": lambda text: text.replace("\n0.000,", "\n#N/A,"),
    "full-width digit": lambda text: text.replace("\n0.008", "\n\uff10.008"),
}


@pytest.mark.parametrize("respell", RESPELLINGS.values(), ids=RESPELLINGS)
def test_respelled_table_reads_the_same(respell, table, write, assert_wave):
    assert_wave(read_recording(write(respell(table()))))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("abp,ppg,time", "{a},{p},{t}"),
        (",time,ppg,abp", "{i},{t},{p},{a}"),
        ('"time" "ppg" "abp"', '"{i}" {t} {p} {a}'),
        ("Time [s] PPG ABP (mmHg)", "{t} {p} {a}"),
        ("t,note,pleth,art", '{t},"calm, supine",{p},{a}'),
        ("time,ppg,abp,event", "{t},{p},{a}"),
        ("time,ppg,abp", "{t:e},{p:+.6E},{a}"),
        ("time_ms,ppg,abp", "{ms},{p},{a}"),
        ("timestamp,ppg,abp", "17000000{ms:05}000000,{p},{a}"),
        ("sample,time,ppg,abp", "{i},{ms},{p},{a}"),
        ("date,time,ppg,abp", "01/02/2024,10:00:{t:06.3f},{p},{a}"),
        ("stamp,ppg,abp", "2024-03-01T10:00:{t:09.6f}+01:00,{p},{a}"),
        ("stamp ppg abp", "2024-03-01 10:00:{t:06.3f} {p} {a}"),
        ("stamp,ppg,abp", "3/1/2024 1:00:{t:06.3f} PM,{p},{a}"),
        ("'Elapsed time','PLETH','ABP'\n'hh:mm:ss.mmm','NU','mmHg'", "'0:{t:06.3f}',{p},{a}"),
        (",ppg,abp", "0 days 00:00:{t:09.6f},{p},{a}"),
        (",ppg,abp", "{t},{p},{a}"),
        ("time,ppg,transit time,abp", "{t},{p},0.2,{a}"),
        ("time,ppg,abp,start", "{t},{p},{a},10:00:00"),
        ("time,ppg,time,abp", "{t},{p},{t},{a}"),
        ("Sampling rate: 125 Hz\nppg,abp", "{p},{a}"),
        ("Sample Rate (Hz),125\nppg,abp", "{p},{a}"),
        ("# fs=125\n# ppg,abp", "{p},{a}"),
        ("ppg,abp,fs", "{p},{a},125"),
    ],
)
def test_layouts(header, row, table, write, assert_wave):
    assert_wave(read_recording(write(table(header, row))))


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "#DIV/0!", "inf", "-", "null"])
@pytest.mark.parametrize("row", [0, 700])
def test_missing_value_keeps_its_place(mark, row, table, write, assert_wave):
    text = edit_line(table(), row + 2, f"{row / 125},{mark},{mark}")
    assert_wave(read_recording(write(text)), missing=row)


@pytest.mark.parametrize("separator", [",", "\t"])
def test_empty_cells_without_a_time_are_missing_samples(separator, table, write, assert_wave):
    text = edit_line(edit_line(table("ppg,abp", "{p},{a}"), 302, ","), 2, "NaN,NaN")
    assert_wave(
        read_recording(write((text + ",\n,\n").replace(",", separator)), fs=125), missing=[0, 300]
    )


@pytest.mark.parametrize(
    ("header", "blank", "row"), [("ppg", '""', "{p}"), ("ppg,x", "NA,NA", "{p},1")]
)
def test_missing_samples_at_either_end_count(header, blank, row, table, write, wave):
    ends = f"{blank}\n" * 600
    ppg = read_recording(write(f"{header}\n{ends}{table('', row)}{ends}"), fs=125).ppg
    np.testing.assert_array_equal(ppg, np.pad(wave.ppg, 600, constant_values=np.nan))


@pytest.mark.parametrize("row", ["{t};1,234.5", "{t};1.234,5"])
def test_thousands_beside_a_decimal_mark(row, table, write):
    assert set(read_recording(write(table("time;ppg", row))).ppg) == {1234.5}


def test_long_form_is_not_read_as_one_signal(table, write):
    with pytest.raises(TfbankError, match="which channel each row belongs to"):
        read_recording(write(table("time,name,value", "{t},ppg,{p}\n{t},abp,{a}")))


def test_empatica(table, write, wave):
    recording = read_recording(write(table("1495437325.000000\n64.000000", "{p}")))
    assert recording.fs == 64
    np.testing.assert_array_equal(recording.ppg, wave.ppg)


def test_channel_that_starts_late(table, write, wave):
    text = table(row="{t},{p},", keep=slice(800)) + table("", keep=slice(800, None))
    pressure = read_recording(write(text)).pressure
    np.testing.assert_array_equal(pressure, np.where(np.arange(1000) < 800, np.nan, wave.abp))


@pytest.mark.parametrize("header", ["", "PPG", "value", "0"])
@pytest.mark.parametrize("mark", [".", ","])
def test_single_column(header, mark, table, write, wave):
    path = write(table(header, "{p}").replace(".", mark))
    np.testing.assert_array_equal(read_recording(path, fs=125).ppg, wave.ppg)


def test_empty_line_in_a_single_column_is_a_missing_sample(table, write):
    ppg = read_recording(write(edit_line(table("", "{p}"), 11, "")), fs=125).ppg
    assert (len(ppg), np.flatnonzero(np.isnan(ppg)).tolist()) == (1000, [10])


@pytest.mark.parametrize("header", ["", "0,1,2"])
def test_unnamed_columns_go_by_index(header, table, write, assert_wave):
    path = write(table(header))
    assert_wave(read_recording(path, ppg="1", pressure=2))
    with pytest.raises(TfbankError, match="holds the time"):
        read_recording(path, ppg=0)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_channels_in_rows(separator, wave, write, assert_wave):
    rows = [separator.join(map(str, values)) for values in (wave.time, wave.ppg, wave.abp)]
    assert_wave(read_recording(write("\n".join(rows)), ppg=1, pressure=2))
    named = [separator.join(pair) for pair in zip(["time", "PPG", "ABP"], rows, strict=True)]
    assert_wave(read_recording(write("A title\n" + "\n".join(named) + "\n")))


def test_one_row_longer_than_a_block(wave, write):
    ppg = np.tile(wave.ppg, 200)
    recording = read_recording(write(",".join(map(str, ppg))), fs=125)
    np.testing.assert_array_equal(recording.ppg, ppg)


@pytest.mark.parametrize(
    ("line", "content", "message"),
    [
        (2, "0.000,about 2,90", r"Line 2, column 'ppg': 'about 2' is not a number"),
        (900, "7.184,1_0,90", r"Line 900, column 'ppg'"),
        (900, '7.184,"1,234",90', "thousands separator"),
        (900, "7.184,1,93,90", "Line 900 has 4 cells"),
        (100, "time,ppg,abp", "Line 100 interrupts"),
        (900, "mean,2.0,90", "Line 900, column 'time'"),
    ],
)
def test_faulty_line_is_named(line, content, message, table, write):
    with pytest.raises(TfbankError, match=message):
        read_recording(write(edit_line(table(), line, content)))


def test_unquoted_decimal_commas_between_commas_are_refused(table, write):
    with pytest.raises(TfbankError, match="3 names, but its rows have 6 cells"):
        read_recording(write(table().replace(".", ",")))


def test_a_detail_above_the_header_does_not_name_a_column(table, write):
    with pytest.raises(TfbankError, match=r"No PPG .*'finger', 1 'ecg'"):
        read_recording(write(table("Sensor,PPG\nfinger,ecg", "{p},{a}")), fs=125)


def test_short_row_is_not_taken_silently(table, write):
    with pytest.warns(TfbankWarning, match="line 900"):
        read_recording(write(edit_line(table(), 900, "7.184,90")))
    with pytest.raises(TfbankError, match="Line 900 has 2 cells"):
        read_recording(write(edit_line(table(), 900, "7.184,90").replace(",", " ")))


def test_broken_pressure_does_not_stop_the_ppg(table, write, wave):
    path = write(edit_line(table(), 900, f"7.184,{wave.ppg[898]},zeroing"))
    values, fs, _ = read_recordings(path).sources[0].read_signal("ppg")
    assert fs == 125
    np.testing.assert_array_equal(values, wave.ppg)


LABCHART = (
    "Interval=\t0.008 s\nExcelDateTime=\t4.58e+04\t07/17/25 15:34:45.69\n"
    "ChannelTitle=\tPleth\tABP\nRange=\t10.000 V\t200 mmHg\nTopValue=\t1\t2"
)


@pytest.mark.parametrize("row", ["{t}\t{p}\t{a}", "{p}\t{a}", "7/17/25\t{t}\t{p}\t{a}"])
def test_labchart(row, table, write, assert_wave):
    text = edit_line(table(LABCHART, row), 50, "{}\t#* cuff 2")
    assert_wave(read_recording(write(text, "chart.txt")))


def test_labchart_blocks_are_not_joined(table, write, assert_wave):
    short, whole = (table(LABCHART, "{t}\t{p}\t{a}", slice(stop)) for stop in (40, 1000))
    path = write(short + whole + short, "chart.txt")
    with pytest.raises(TfbankError, match=r"3 separately recorded .*--sheet"):
        read_recording(path)
    assert_wave(read_recording(path, sheet=1))
    assert len(read_recording(path, sheet="2").ppg) == 40


def test_acqknowledge_text(table, write, assert_wave):
    header = "a.acq\n8 msec/sample\n2 channels\nPPG100C\nVolts\nABP\nmmHg\nmilliSec\tCH1\tCH2\t"
    text = table(header + "\n\t1000\t1000\t", "{ms}\t{p}\t{a}\t")
    assert_wave(read_recording(write(text, "export.txt")))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (fs=125),PPG,ABP", "{t},{p},{a}"),
        ("PPG (fs=125 Hz),ABP (fs=125 Hz)", "{p},{a}"),
        ("video,PPG fs=125,ABP", "7,{p},{a}"),
        ("ppg,abp,Sampling rate: 125", "{p},{a}"),
        ("time ppg abp fs=125", "{t} {p} {a}"),
        ("Time:,PPG:,ABP:", "{t},{p},{a}"),
        ("ppg,abp\nfs=125,gain=2", "{p},{a}"),
        ("time ppg abp valve", "{t} {p} {a}"),
        ("ppg abp time event", "{p} {a} {t}"),
        ("index,ppg,abp", "{t},{p},{a}"),
        ("date time ppg abp comment", "2024-03-01 10:00:{t:06.3f} {p} {a}"),
    ],
)
def test_a_header_keeps_its_names(header, row, table, write, assert_wave):
    assert_wave(read_recording(write(table(header, row))))


def test_a_last_channel_that_is_mostly_absent_between_spaces(table, write, wave):
    text = table("time ppg abp", "{t} {p} {a}", slice(100)) + table("", "{t} {p}", slice(100, 1000))
    np.testing.assert_array_equal(read_recording(write(text)).pressure[:100], wave.abp[:100])


def test_a_last_column_that_is_seldom_filled(table, write, assert_wave):
    text = edit_line(table("ppg abp time valve", "{p} {a} {t}"), 40, "{} 1")
    assert_wave(read_recording(write(text)))


@pytest.mark.parametrize(
    "header", ["PPG recorded at fs=125", "PPG data fs=125", "Finger PPG event"]
)
def test_words_above_a_table_are_not_forced_onto_its_columns(header, table, write, wave):
    np.testing.assert_array_equal(read_recording(write(table(header, "{t} {p}"))).ppg, wave.ppg)


@pytest.mark.parametrize("rows", [150, 1000])
@pytest.mark.parametrize(
    "footer",
    [
        "ended,1700000030010\npackets lost: 0",
        "mean,2.0,90\nsd,0.7,18",
        "\nSummary\nn,low,high\n1000,0.7,3.2",
        "1000",
        "Stopped,10:00:08\n,,\n6003",
    ],
)
def test_a_footer_may_hold_numbers(footer, rows, table, write, wave):
    recording = read_recording(write(f"{table(keep=slice(rows))}{footer}\n"))
    np.testing.assert_array_equal(recording.pressure, wave.abp[:rows])
    assert any(note.startswith("Skipped: text below") for note in recording.notes)


@pytest.mark.parametrize("rest", ["{}", "beat\n{}"])
def test_samples_below_many_lines_of_text_are_no_footer(rest, table, write):
    later = table("", rest.format("{t},{p},{a}"), slice(600, 1000))
    with pytest.raises(TfbankError, match="Line 602 interrupts"):
        read_recording(write(table(keep=slice(600)) + "waiting\n" * 150 + later))


def test_text_in_a_column_that_is_not_read_is_no_footer(table, write, wave):
    text = table("abp,ppg", "{a},{p}", slice(700)) + table("", "zeroing,{p}", slice(700, 1000))
    ppg = read_recording(write(text), fs=125, pressure="none").ppg
    np.testing.assert_array_equal(ppg, wave.ppg)


@pytest.mark.parametrize(
    ("codes", "separator", "start"),
    [([5000], " ", "1 2 40 280 "), ([5000, 6000], " ", "5002 VERSION 1 6002 "), ([-1], "\n", "")],
)
def test_inserted_codes_are_removed(codes, separator, start, write, wave):
    samples = np.rint(700 * np.tile(wave.ppg, 4) + 600).astype(int)
    places = np.arange(20, 3980, 97)
    cells = np.insert(samples, places, np.resize(codes, len(places)))
    text = (start and f"1 2 {start}") + separator.join(map(str, cells)) + "\n"
    with pytest.warns(TfbankWarning, match=f"removed: {codes[0]}"):
        np.testing.assert_array_equal(read_recording(write(text), fs=125).ppg, samples)


def test_a_trigger_on_each_peak_is_removed_despite_noise(write):
    noise = np.random.default_rng(0).normal(0, 8, 8000)
    samples = np.rint(2000 + 1500 * np.cos(2 * np.pi * np.arange(8000) / 320) + noise).astype(int)
    text = " ".join(map(str, [*np.insert(samples, np.arange(320, 8000, 320), 5000), 5003]))
    with pytest.warns(TfbankWarning, match="removed: 5000"):
        np.testing.assert_array_equal(read_recording(write(text), fs=400).ppg, samples)


def test_a_code_in_a_samples_place_stays(write, wave):
    samples = np.where(np.arange(1000) % 47 == 20, -9999, np.rint(700 * wave.ppg))
    text = "".join(f"{value:.0f}\n" for value in samples)
    np.testing.assert_array_equal(read_recording(write(text), fs=125).ppg, samples)
