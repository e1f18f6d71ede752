import json
import re
import shutil
import warnings
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tfbank
from tfbank import TfbankError, TfbankWarning
from tfbank.bank.storage import encode
from tfbank.models.index_model import OUTPUTS

RELEASED = Path(__file__).parent / "released"
CUFF = tfbank.Calibration(sbp=130, dbp=70, map=95)


@pytest.fixture(scope="module")
def saved(banks, tmp_path_factory):
    folder = tmp_path_factory.mktemp("banks")
    for method, bank in banks.items():
        bank.save(folder / f"{method}.json")
    return folder


def edited(saved, method, place, value):
    document = json.loads((saved / f"{method}.json").read_text())
    reduce(getitem, place[:-1], document)[place[-1]] = value
    (saved / "edited.json").write_text(json.dumps(document))
    return saved / "edited.json"


def assert_holds(new, old):
    """Every value of `old` is in the same place in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs)
    else:
        assert new == old


def test_a_saved_bank_is_whole_and_gives_identical_estimates(banks, saved, stranger):
    for method, bank in banks.items():
        loaded = tfbank.load_bank(saved / f"{method}.json")
        assert encode(loaded) == encode(bank)
        assert str(loaded) == str(bank)
        ours, theirs = (b.estimate(stranger, calibration=CUFF).upper for b in (bank, loaded))
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.slow
def test_text_in_a_bank_survives(simulated_cohort, tmp_path):
    credit = 'Zoë\'s "data" [\n 1, 2 ]'
    tfbank.fit_bank(simulated_cohort, method="arx", credit=credit).save(tmp_path / "bank.json")
    assert tfbank.load_bank(tmp_path / "bank.json").provenance.credit == credit


@pytest.mark.parametrize("name", ["v1-plain", "v1-scheduled"])
def test_a_released_bank_of_format_1_opens_whole_and_means_the_same(name, tmp_path):
    """These files stand for users' banks: never write them again."""
    bank = tfbank.load_bank(RELEASED / f"{name}.json")
    table = np.genfromtxt(RELEASED / "simulated-estimates.csv", delimiter=",", names=True)
    expected = table[name.replace("-", "")]
    np.testing.assert_allclose(bank.estimate(table["ppg"], 50).pressure, expected, atol=1e-4)
    bank.save(tmp_path / "again.json")
    released = json.loads((RELEASED / f"{name}.json").read_text())
    again = json.loads((tmp_path / "again.json").read_text())
    assert again["version"] == 3
    assert_holds(again, released | {"version": 3})
    np.testing.assert_array_equal(
        tfbank.load_bank(tmp_path / "again.json").estimate(table["ppg"], 50).pressure,
        bank.estimate(table["ppg"], 50).pressure,
    )


@pytest.mark.parametrize("name", ["v2-plain", "v2-learned", "v3-learned"])
def test_a_released_bank_of_a_later_format_opens_whole_and_means_the_same(name, tmp_path):
    bank = tfbank.load_bank(RELEASED / f"{name}.json")
    ppg = np.genfromtxt(RELEASED / "simulated-estimates.csv", delimiter=",", names=True)["ppg"]
    expected = np.genfromtxt(RELEASED / f"{name}-estimates.csv", delimiter=",", names=True)
    estimate = bank.estimate(ppg, 50)
    calibrated = bank.estimate(ppg, 50, calibration=replace(CUFF, error_mmhg=2))
    for column in ("pressure", "expected_fit", "upper"):
        np.testing.assert_allclose(getattr(estimate, column), expected[column], 1e-4, 1e-4)
    np.testing.assert_allclose(calibrated.pressure, expected["calibrated"], rtol=1e-4)
    bank.save(tmp_path / "again.json")
    again, released = (
        json.loads(path.read_text())
        for path in (tmp_path / "again.json", RELEASED / f"{name}.json")
    )
    assert_holds(again, released | {"version": 3})
    assert again == released or released["version"] < 3


def test_a_released_bank_of_format_3_foretells_the_same_indices():
    ppg = np.genfromtxt(RELEASED / "simulated-estimates.csv", delimiter=",", names=True)["ppg"]
    expected = np.genfromtxt(RELEASED / "v3-learned-indices.csv", delimiter=",", names=True)
    found = tfbank.load_bank(RELEASED / "v3-learned.json").estimate(ppg, 50).expected_indices
    for name, values in zip(OUTPUTS, found.T, strict=True):
        np.testing.assert_allclose(values, expected[name], atol=1e-4)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["networks"], [], "at least one"),
        (["offsets"], [0.0], "offsets has shape"),
        (["axes"], [[1.0]] * 40, "first has shape"),
        (["networks", 0, "output"], [[1.0]], "output has shape"),
    ],
)
def test_a_faulty_index_model_is_explained(tmp_path, place, value, message):
    shutil.copy(RELEASED / "v3-learned.json", tmp_path)
    with pytest.raises(TfbankError, match=message):
        tfbank.load_bank(edited(tmp_path, "v3-learned", ["index_model", *place], value))


def test_the_format_page_names_every_key():
    def keys(node):
        if isinstance(node, list):
            return set().union(*map(keys, node))
        if not isinstance(node, dict):
            return set()
        free = ("versions", "beats", "swarm")
        return set(node).union(*(keys(value) for key, value in node.items() if key not in free))

    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    named = set(re.findall(r"(\w+)`", page.partition("## The bank file")[2]))
    stored = keys([json.loads(path.read_text()) for path in RELEASED.glob("*.json")])
    assert stored - named == set()


def test_the_shipped_bank_credits_its_data_and_helps(stranger):
    bank = tfbank.load_bank()
    assert bank.settings.method == "scheduled"
    assert all(name in bank.provenance.credit for name in ("Pimentel", "Clifford", "Kachuee"))
    waves = bank.estimate(stranger.ppg, 125).pressure, stranger.ppg
    ours, unchanged = (tfbank.score(wave, stranger.pressure, 125).fit for wave in waves)
    assert ours > unchanged + 3


@pytest.mark.parametrize(
    ("method", "place", "value", "message"),
    [
        ("pso", ["version"], 4, "newer .* Upgrade"),
        ("pso", ["version"], "1", "whole number"),
        ("pso", ["format"], "other", "not a bank"),
        ("pso", ["model", "functions", 0, "denominator"], [1, -2, 0, 0, 0, 0, 0], "unstable"),
        ("pso", ["model", "functions"], [], "3 clusters have 0 functions"),
        ("pso", ["clusters", "mean", 3], float("nan"), r"clusters\.mean should be finite"),
        ("pso", ["clusters", "fuzziness"], 1e300, r"clusters\.fuzziness should be a finite number"),
        ("pso", ["provenance", "training"], {}, r"provenance\.training\.used should be present"),
        ("pso", ["provenance", "searches", 1], 3, r"searches\[1\] should be an object"),
        ("pso", ["model", "kind"], "os.system", "model.kind .* Choose one of: plain"),
        ("pso", ["expected_error", "band", 2], -1, "expected_error: .* above 0"),
        ("pso", ["cuff", "gains"], [1], "cuff: gains has shape"),
        ("pso", ["settings", "swarm", "particles"], 0, "particles"),
        ("scheduled", ["model", "denominator"], [1, -2, 0, 0, 0, 0, 0], "unstable"),
        ("scheduled", ["model", "trend_terms", 0], [[1]], "equal length"),
    ],
)
def test_a_faulty_bank_is_explained(saved, method, place, value, message):
    with pytest.raises(TfbankError, match=message):
        tfbank.load_bank(edited(saved, method, place, value))


@pytest.mark.parametrize(
    "content", [b"", b'{"format": "tfb', b"\xff\xfe\x00", b"[" * 100_000, b"[]"]
)
def test_what_is_not_a_bank_is_explained(tmp_path, content):
    (tmp_path / "bank.json").write_bytes(content)
    with pytest.raises(TfbankError, match="not a bank"):
        tfbank.load_bank(tmp_path / "bank.json")


def test_a_missing_bank_is_explained(tmp_path):
    with pytest.raises(TfbankError, match="No such file"):
        tfbank.load_bank(tmp_path / "absent.json")


JUNK = st.sampled_from([None, True, -1, 0, 0.5, 10**400, 1e300, 1e50, "x", [], [[]], [1], {}, [{}]])


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(method=st.sampled_from(["pso", "scheduled"]), junk=JUNK, data=st.data())
def test_any_edit_gives_a_working_bank_or_our_own_error(saved, stranger, method, junk, data):
    node, place = json.loads((saved / f"{method}.json").read_text()), []
    while isinstance(node, dict | list) and node and (not place or data.draw(st.integers(0, 4))):
        place.append(
            data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        )
        node = node[place[-1]]
    try:
        bank = tfbank.load_bank(edited(saved, method, place, junk))
    except TfbankError:
        return
    with warnings.catch_warnings(action="ignore", category=TfbankWarning):
        table = bank.estimate(stranger.ppg[:1000], 125, calibration=CUFF).to_frame()
    assert np.isfinite(table.select_dtypes(float)).all(axis=None)
    assert str(bank).startswith("Bank")
