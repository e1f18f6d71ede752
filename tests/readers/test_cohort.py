import hashlib
import pickle
from pathlib import Path

import pytest

from tfbank.errors import TfbankError, TfbankWarning
from tfbank.readers import Cohort, read_recordings


@pytest.fixture
def folder(write, table):
    for name in ("a.csv", "b.TXT", "007.csv"):
        path = write(table(), f"study/{name}")
    for name in ("README.txt", "._a.csv", "~$b.xlsx", "plot.png"):
        write("not a record", f"study/{name}")
    return path.parent


def people(cohort):
    return {source.name: source.subject for source in cohort.sources}


def test_folder_is_a_lazy_sequence(folder, assert_wave, monkeypatch):
    monkeypatch.chdir(folder.parent)
    cohort = read_recordings("study")
    assert people(cohort) == {"007": "007", "a": "a", "b": "b"}
    assert cohort.sources[1].path == Path.cwd() / "study" / "a.csv"
    (folder / "007.csv").write_text("spoilt after listing")
    assert isinstance(cohort[1:], Cohort)
    assert [recording.name for recording in cohort[2:] + cohort[1:2]] == ["b", "a"]
    assert_wave(pickle.loads(pickle.dumps(cohort))[-1])
    with pytest.raises(TfbankError, match=r"007\.csv"):
        cohort[0]


@pytest.mark.parametrize(
    "content",
    [
        "record,subject,site\n007,s1,x\na,s1,x\nb,s2,y\n",
        'Study of records by subject\n\n Subject ID ; Record \ns1;7\n;\nS1;A.csv\n"s2";b\ns2;b',
        "record\tsubject\r\n007\ts1\r\n# moved\r\na\ts1\r\nb.txt\ts2\r\n".encode("utf-16"),
    ],
)
def test_subjects_group_records_however_they_are_given(content, folder, write):
    write(content, "study/Subjects.csv")
    assert people(read_recordings(folder)) == {"007": "s1", "a": "s1", "b": "s2"}
    assert people(read_recordings(sorted(folder.glob("[0aS]*.csv")))) == {"007": "s1", "a": "s1"}


def test_missing_and_unlisted_records(folder, write):
    write("record,subject\na,s1\nb,\nlost.1,s1\n", "study/subjects.csv")
    with pytest.warns(TfbankWarning, match=r"does not list 1 .*007\.csv"):
        cohort = read_recordings(folder)
    assert people(cohort) == {"007": "007", "a": "s1", "b": "b", "lost.1": "s1"}
    for action in (cohort.sources[-1].read, cohort.sources[-1].checksum):
        with pytest.raises(TfbankError, match=r"lost\.1.*no such file"):
            action()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,s1\nb,s2\n", "no columns 'record' and 'subject'"),
        ("record,subject\na,s1\na,s2\n", "Line 3 gives record 'a' a second subject"),
        ("record,subject\na,s1\na.csv,s2\n", "two subjects"),
    ],
)
def test_faulty_subjects_file(content, message, folder, write):
    write(content, "study/subjects.csv")
    with pytest.raises(TfbankError, match=message):
        read_recordings(folder)


def test_names_stay_unique(folder, write, table):
    other = write(table(), "pilot/a.csv")
    expected = {"007": "007", "study/a": "study/a", "b": "b", "pilot/a": "pilot/a"}
    assert people(read_recordings([folder, other, folder / "a.csv"])) == expected
    assert people(read_recordings(folder) + read_recordings(other)) == expected
    twice = read_recordings(other) + read_recordings(other)
    assert len(people(twice)) == 2
    assert len(set(people(twice).values())) == 1


def test_options_and_checksum(write, table, assert_wave):
    path = write(table("", "{a},{p}"))
    (source,) = read_recordings(path, ppg=1, pressure=0, fs=125).sources
    assert_wave(source.read())
    assert source.checksum() == hashlib.sha256(path.read_bytes()).hexdigest()


def test_nothing_to_read(tmp_path):
    for paths, message in ((tmp_path, "holds no"), (tmp_path / "x", "no such"), ([], "No record")):
        with pytest.raises(TfbankError, match=message):
            read_recordings(paths)


def test_a_stated_subject_is_one_person_in_every_folder_and_case(write, table):
    for visit, subject in (("rest", "s1"), ("tilt", "S1"), ("walk", "\uff33\uff11")):
        write(table(), f"{visit}/s1.csv")
        root = write(f"record,subject\ns1,{subject}\n", f"{visit}/subjects.csv").parents[1]
    together = read_recordings(root, recursive=True)
    assert people(together) == {"rest/s1": "s1", "tilt/s1": "s1", "walk/s1": "s1"}
    assert people(read_recordings(root / "rest") + read_recordings(root / "tilt")) == people(
        together[:2]
    )
    assert "1, of which 1 are stated" in together._repr_html_()


@pytest.mark.parametrize(
    "rows", ["p1/a,A\np1\\b.csv,A\np2/deep/c,B", "a,A\nb,A\nc,B", "p1,A\np2,B"]
)
def test_a_table_further_up_applies(rows, write, table):
    for name in ("p1/a.csv", "p1/b.csv", "p2/deep/c.csv", ".cache/d.csv"):
        write(table(), name)
    root = write(f"record,subject\n{rows}\n", "subjects.csv").parent
    assert people(read_recordings(root, recursive=True)) == {"a": "A", "b": "A", "c": "B"}
    assert people(read_recordings(root / "p1")) == {"a": "A", "b": "A"}
    (source,) = read_recordings(root / "p2" / "deep" / "c.csv").sources
    assert source.subject == "B"
    assert root / "subjects.csv" in source.inputs()


def test_a_table_further_up_leaves_other_records_alone(write, table):
    write(table(), "a.csv")
    inner = write(table(), "other/a.csv").parent
    for content in ("record,subject\na,A\n", "name,age\nAnn,70\n"):
        write(content, "subjects.csv")
        assert people(read_recordings(inner)) == {"a": "a"}


def test_nested_folders_are_an_option(write, table):
    for name in ("p1/a", "p1/b", "p2/a", "p2/b"):
        root = write(table(), f"{name}.csv").parents[1]
    with pytest.raises(TfbankError, match="--recursive"):
        read_recordings(root)
    with pytest.warns(TfbankWarning, match="No subjects are stated"):
        assert list(people(read_recordings(root, recursive=True))) == [
            "p1/a",
            "p1/b",
            "p2/a",
            "p2/b",
        ]


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("is_file_name", [False, True])
@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["Müller", "José"]),
        ("cp1251", ["Иванов", "Петрова"]),
        ("cp1250", ["Łukasz", "Paweł"]),
        ("gbk", ["张三", "李四"]),
        ("shift_jis", ["山田", "さとう"]),
        ("euc_kr", ["김철수", "이영희"]),
    ],
)
def test_names_in_legacy_encodings(page, names, is_file_name, write, table):
    records = names if is_file_name else ["a", "b"]
    for record in records:
        write(table(), f"{record}.csv")
    rows = "".join(f"{record},{name}\r\n" for record, name in zip(records, names, strict=True))
    folder = write(f"record,subject\r\n{rows}".encode(page), "subjects.csv").parent
    assert people(read_recordings(folder)) == dict(zip(records, names, strict=True))


def test_a_stray_byte_and_a_remark_of_two_lines(folder, write):
    text = 'record,subject,remark\na,Zoë,"moved,\nb,then still"\nb,Léa,ça\n007,Zo\0,\n'
    write(text.encode().replace(b"\0", b"\xeb"), "study/subjects.csv")
    assert people(read_recordings(folder)) == {"007": "Zoë", "a": "Zoë", "b": "Léa"}


def test_a_tonometer_with_an_ecg_and_no_ppg(write, table, wave):
    (source,) = read_recordings(write(table("time,ECG,tonometer"))).sources
    pulse = source.read_pulse("pressure")
    assert (pulse.fs, pulse.unit, pulse.simulated) == (125, "a.u.", False)
    assert (pulse.values.tolist(), pulse.ecg.tolist()) == (wave.abp.tolist(), wave.ppg.tolist())
