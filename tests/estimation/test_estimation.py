import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import signal

import tfbank
from tfbank import Calibration, Flag, TfbankError, TfbankWarning
from tfbank.estimation.offline import AnalysedPpg
from tfbank.signals import blocks as blocking


@pytest.mark.parametrize("fs", [25, 100, 124.945, 500, 2000])
def test_any_rate_gives_the_same_wave_at_that_rate(bank, stranger, fs):
    count = round(60 * fs)
    estimate = bank.estimate(signal.resample(stranger.ppg, count), count / 60)
    assert estimate.pressure.shape == estimate.flags.shape == (count,)
    reference = bank.estimate(stranger.ppg, 125)
    difference = estimate.pressure - np.interp(
        estimate.time_s, reference.time_s, reference.pressure
    )
    assert difference[count // 20 : -count // 20].std() < 0.02


def test_gain_offset_polarity_and_container_do_not_matter(bank, stranger):
    expected = bank.estimate(stranger.ppg, 125).pressure
    for ppg in (1e200 * stranger.ppg, list(stranger.ppg + 1e5), pd.Series(stranger.ppg)):
        np.testing.assert_allclose(bank.estimate(ppg, 125).pressure, expected, atol=1e-5)
    with pytest.warns(TfbankWarning, match="turned over"):
        np.testing.assert_allclose(bank.estimate(-stranger.ppg, 125).pressure, expected, atol=1e-5)
    with warnings.catch_warnings(action="ignore", category=TfbankWarning):
        upside_down = bank.estimate(-stranger.ppg, 125, invert=False).pressure
    assert not np.allclose(upside_down, expected, atol=0.1)


@pytest.mark.parametrize("start", [2000, 2030, 2060, 2090])
def test_there_is_no_start_up_transient(bank, stranger, start):
    settled = bank.estimate(stranger.ppg, 125).pressure[start:]
    fresh = bank.estimate(stranger.ppg[start:], 125).pressure
    assert np.sqrt(np.mean((fresh - settled)[:125] ** 2)) < 0.05


def test_there_is_no_jump_where_the_cluster_changes(bank):
    ppg = tfbank.simulate_recording(duration_s=60, artefacts=False, noise=0).ppg - 2
    narrow, broad = np.exp(3 * ppg) / 3, -np.exp(-signal.lfilter([0.1], [1, -0.9], 2 * ppg))
    share = np.clip((np.arange(len(ppg)) - 3500) / 500, 0, 1)
    changing = bank.estimate((1 - share) * narrow + share * broad, 125)
    assert len(set(changing.memberships.argmax(axis=1))) > 1
    steady = [bank.estimate(wave, 125).pressure for wave in (narrow, broad)]
    largest_bend = max(np.abs(np.diff(wave[250:-250], 2)).max() for wave in steady)
    assert np.abs(np.diff(changing.pressure[250:-250], 2)).max() < 1.3 * largest_bend


def test_gaps_are_nan_and_flagged_and_spoil_little_else(bank, stranger):
    ppg = stranger.ppg.copy()
    ppg[:50] = ppg[3000:3500] = ppg[6000] = np.nan
    estimate = bank.estimate(ppg, 125)
    assert np.array_equal(np.isnan(estimate.pressure), np.isnan(ppg))
    assert np.array_equal(estimate.unusable & np.isnan(ppg), np.isnan(ppg))
    difference = estimate.pressure - bank.estimate(stranger.ppg, 125).pressure
    assert np.sqrt(np.mean(difference[~estimate.unusable] ** 2)) < 0.03
    assert estimate.unusable.mean() < 0.2


def test_a_strange_but_clean_pulse_is_unfamiliar(bank, simulated_cohort):
    sine = np.sin(2 * np.pi * 2.8 * np.arange(5000) / 125)
    assert bank.estimate(sine, 125, invert=False).unfamiliar.mean() > 0.95
    assert np.mean([bank.estimate(r.ppg, 125).unfamiliar.mean() for r in simulated_cohort]) < 0.2


@pytest.mark.parametrize(
    "ppg", [np.zeros(2000), np.full(2000, np.nan), np.random.default_rng(0).normal(size=4000)]
)
def test_no_pulse_is_flagged_with_a_warning(bank, ppg):
    with pytest.warns(TfbankWarning, match="no (usable )?pulse"):
        estimate = bank.estimate(ppg, 125)
    assert estimate.unusable.mean() > 0.95
    assert np.array_equal(np.isfinite(estimate.pressure), np.isfinite(ppg))


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    fs=st.sampled_from([25, 33.3, 125, 700]),
    seconds=st.floats(2.05, 12),
    damage=st.lists(
        st.tuples(
            st.floats(0, 1), st.floats(0, 1), st.sampled_from([np.nan, 0, -9999, 1e30, np.inf])
        ),
        max_size=4,
    ),
)
def test_any_damage_still_gives_a_bounded_number_for_every_sample(
    banks, stranger, fs, seconds, damage
):
    ppg = np.interp(np.arange(int(seconds * fs)) / fs, np.arange(7500) / 125, stranger.ppg)
    for start, length, value in damage:
        ppg[int(start * len(ppg)) :][: int(length**3 * len(ppg))] = value
    for method in ("pso", "scheduled"):
        with warnings.catch_warnings(action="ignore", category=TfbankWarning):
            estimate = banks[method].estimate(ppg, fs)
        assert np.array_equal(np.abs(estimate.pressure) < 4, np.isfinite(ppg))
        assert np.all(estimate.flags[~np.isfinite(ppg)] == Flag.GAP)
        assert np.array_equal(estimate.lower < estimate.upper, np.isfinite(ppg))
        assert np.array_equal(np.abs(estimate.expected_fit) < 100, np.isfinite(ppg))


def test_blocks_meet_without_a_seam(bank, monkeypatch):
    ppg = tfbank.simulate_recording(seed=4, duration_s=300).ppg
    cuff = Calibration(sbp=[120, 140], dbp=[80, 75], map=[97, 94], time_s=[10, 250])
    whole = bank.estimate(ppg, 125, calibration=cuff)
    monkeypatch.setattr(blocking, "BLOCK_S", 70)
    blocks = bank.estimate(ppg, 125, calibration=cuff)
    for name in ("pressure", "expected_fit", "lower"):
        np.testing.assert_allclose(getattr(blocks, name), getattr(whole, name), atol=1e-3)
    np.testing.assert_allclose(blocks.beats.start_s, whole.beats.start_s)
    assert np.array_equal(blocks.flags, whole.flags)


def test_only_a_calibration_gives_mmhg(bank, stranger):
    assert bank.estimate(stranger.ppg, 125).unit == "normalised"
    estimate = bank.estimate(stranger.ppg, 125, calibration=Calibration(sbp=130, dbp=70))
    beats = tfbank.cut_beats(estimate.pressure, 125).beats
    assert estimate.unit == "mmHg"
    assert np.mean([beat.max() for beat in beats]) == pytest.approx(130, abs=1)
    assert np.mean([beat.min() for beat in beats]) == pytest.approx(70, abs=1)


def test_timed_readings_are_interpolated_and_held(bank, stranger):
    table = Calibration(time_s=[40, 20], sbp=[160, 120], dbp=[90, 80], error_mmhg=np.inf)
    pressure = bank.estimate(stranger.ppg, 125, calibration=table).pressure
    shape = bank.estimate(stranger.ppg, 125).pressure
    for second, (sbp, dbp) in {5: (120, 80), 30: (140, 85), 55: (160, 90)}.items():
        assert pressure[125 * second] == pytest.approx(dbp + (sbp - dbp) * shape[125 * second])
    with pytest.warns(TfbankWarning, match="0 of 2 cuff readings"):
        bank.estimate(
            stranger.ppg,
            125,
            calibration=Calibration(time_s=[1e9, 2e9], sbp=[120] * 2, dbp=[80] * 2),
        )


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        ({"sbp": 80, "dbp": 120}, "not a cuff reading"),
        ({"sbp": 16, "dbp": 10.7}, "in mmHg"),
        ({"sbp": np.nan, "dbp": 80}, "not a cuff reading"),
        ({"sbp": [120, 130], "dbp": [80, 80]}, "one of each"),
        ({"sbp": [120, 130], "dbp": [80, 80], "time_s": [1, 1]}, "repeated"),
        ({"sbp": 120, "dbp": 80, "map": 125}, "between dbp and sbp"),
        ({"sbp": 120, "dbp": 80, "map": [90, 95]}, "2 map and 1 time_s"),
        ({"sbp": 120, "dbp": 80, "error_mmhg": -1}, "from 0"),
        ({"sbp": 120, "dbp": 80, "error_mmhg": [6, 5]}, "or three"),
    ],
)
def test_a_bad_reading_is_explained(reading, message):
    with pytest.raises(TfbankError, match=message):
        Calibration(**reading)


def test_a_recording_or_an_analysed_ppg_gives_the_same(banks, stranger):
    bank = banks["pso"]
    expected = bank.estimate(stranger.ppg, 125).pressure
    blind = tfbank.Recording(ppg=stranger.ppg, pressure=stranger.pressure[::-1], fs=125)
    for given_as in (blind, AnalysedPpg(stranger.ppg, 125)):
        np.testing.assert_array_equal(bank.estimate(given_as).pressure, expected)
    with pytest.raises(TfbankError, match="rate is 125 Hz"):
        bank.estimate(stranger, 250)
    with pytest.raises(TfbankError, match="rate is missing"):
        bank.estimate(stranger.ppg)


def test_a_ppg_without_a_pulse_is_refused_on_request(banks, stranger):
    with pytest.raises(TfbankError, match="flat line"):
        banks["pso"].estimate(np.zeros(2000), 125, require_pulse=True)
    assert not banks["pso"].estimate(stranger, require_pulse=True).unusable.all()


def test_results_show_themselves_briefly(bank, stranger):
    cuff = Calibration(sbp=[120, 130], dbp=[80, 85], map=[95, np.nan], time_s=[30, 0])
    estimate = bank.estimate(stranger, calibration=cuff)
    for result in (bank, cuff, estimate, bank.stream(125).push([1.0])):
        assert len(repr(result).splitlines()) <= 9
        assert result._repr_html_().startswith("<table>")
    frame = estimate.to_frame()
    assert list(frame) == ["time_s", "pressure", "unit", "flag", "expected_fit", "lower", "upper"]
    assert list(frame.flag) == [Flag(code).label for code in estimate.flags]
    np.testing.assert_array_equal(cuff.to_frame(), [[0, 130, 85, np.nan], [30, 120, 80, 95]])
    label, function = list(bank.functions.items())[-1]
    row = bank.to_frame().set_index("function").loc[label]
    np.testing.assert_array_equal(row, [*function.numerator, *function.denominator[1:]])
    for result in (bank, cuff, estimate):
        assert result.plot(ax=Figure().subplots()).lines


def test_too_short_a_ppg_is_refused(bank, stranger):
    with pytest.raises(TfbankError, match="too short"):
        bank.estimate(stranger.ppg[:200], 125)


def test_results_are_frozen_and_the_input_untouched(bank, stranger):
    ppg = stranger.ppg.copy()
    estimate = bank.estimate(ppg, 125)
    assert np.array_equal(ppg, stranger.ppg)
    assert ppg.flags.writeable
    with pytest.raises(ValueError, match="read-only"):
        estimate.pressure[0] = 0


@pytest.mark.parametrize("amplitudes", [20, -100, 1000])
def test_a_baseline_step_spoils_only_what_is_flagged(bank, stranger, amplitudes):
    stepped = bank.estimate(stranger.ppg + amplitudes * (np.arange(7500) > 3750), 125)
    difference = stepped.pressure - bank.estimate(stranger.ppg, 125).pressure
    assert np.abs(difference[~stepped.unusable]).max() < 0.25
    assert stepped.unusable.mean() < 0.1
