import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import tfbank
from benchmarks.banks.hard_cases import CLOCK_FAULTS, FS, clock_fault, resampled, trailing
from tfbank import Flag
from tfbank.signals.conditioning import condition
from tfbank.signals.delay import (
    DRIFT_COST,
    JUMP_COST,
    JUMP_COST_PER_SAMPLE,
    Correlator,
    best_path,
    follow_delay,
)
from tfbank.signals.pairing import pair
from tfbank.simulation.people import simulate_with_truth
from tfbank.simulation.physiology import PULSE_TYPES


@pytest.fixture(scope="module")
def people():
    return [
        simulate_with_truth(
            seed=rate, pulse_type=kind, heart_rate_bpm=rate, ectopic_share=ectopic, artefacts=False
        )
        for kind, ectopic in zip(PULSE_TYPES, (0, 0.1, 0.02), strict=True)
        for rate in (50, 80, 135)
    ]


@pytest.fixture(scope="module")
def slipped(stranger):
    """The PPG falls 0.2 s further behind at 30 s."""
    ppg = trailing(stranger.ppg, 0.2 * (np.arange(len(stranger.ppg)) > 30 * FS))
    return tfbank.Recording(ppg=ppg, pressure=stranger.pressure, fs=FS)


@pytest.mark.parametrize("fault", CLOCK_FAULTS)
def test_the_delay_is_followed_for_any_rate_shape_and_rhythm(people, fault):
    for seed, (person, truth) in enumerate(people):
        rng = np.random.default_rng(seed)
        extra_s, fs = clock_fault(fault, rng, len(person.ppg)), rng.choice([50, 125, 200])
        ppg, pressure = (resampled(w, fs) for w in (trailing(person.ppg, extra_s), person.pressure))
        track = pair(tfbank.Recording(ppg=ppg, pressure=pressure, fs=fs)).delay
        errors_s = track.delay_s - truth.delay_s - extra_s[(track.time_s * FS).astype(int)]
        assert abs(np.median(errors_s)) < 0.03, seed
        assert np.percentile(np.abs(errors_s - np.median(errors_s)), 90) < 0.012, seed
        if fault in ("none", "drift") and not truth.ectopic.any():
            assert not len(track.slips_s), seed


def test_the_best_path_is_that_of_a_plain_search():
    gains = np.random.default_rng(0).normal(0, 3, (12, 90))
    steps = np.abs(np.subtract.outer(np.arange(90), np.arange(90)))
    costs = np.minimum(DRIFT_COST * steps, JUMP_COST + JUMP_COST_PER_SAMPLE * steps)
    totals = gains[0]
    for gain in gains[1:]:
        totals = (totals - costs).max(axis=1) + gain
    path = best_path(gains)
    earned = gains[np.arange(12), path].sum() - costs[path[:-1], path[1:]].sum()
    assert earned == pytest.approx(totals.max())


def test_a_drift_is_followed_far_beyond_the_usual_range():
    person = tfbank.simulate_recording(duration_s=1000, delay_s=0.5, artefacts=False)
    ppg = trailing(person.ppg, 0.004 * np.arange(len(person.ppg)) / FS)  # 24.9 Hz taken for 25
    track = follow_delay(condition(ppg, FS), condition(person.pressure, FS))
    np.testing.assert_allclose(track.at([10, 500, 990]), [0.54, 2.5, 4.46], atol=0.03)


def test_pairing_undoes_a_slip_and_sets_its_beats_aside(stranger, slipped):
    before, after = pair(stranger), pair(slipped)
    assert after.delay.slips_s == pytest.approx([30], abs=1.1)
    assert not after.sound_pressure[30 * FS]
    assert 1 <= np.sum(after.flags == Flag.MISMATCH) <= 5
    moved, expected = after.pressure[35 * FS + 25 : -200], before.pressure[35 * FS : -225]
    assert np.corrcoef(moved, expected)[0, 1] > 0.997
    np.testing.assert_array_equal(pair(slipped, delay=after.delay).pressure, after.pressure)


def test_inspection_shows_a_slip(slipped):
    found = tfbank.inspect_recording(slipped)
    assert "1 slip" in str(found)
    assert "follow_delay=True" in found.problems[0]
    assert np.ptp(found.to_frame().delay_s) == pytest.approx(0.2, abs=0.02)


def test_a_score_says_when_one_delay_fails_and_can_follow_it(stranger, slipped):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        steady = tfbank.score(stranger.ppg, stranger)
        followed = tfbank.score(slipped.ppg, slipped, follow_delay=True)
    with pytest.warns(tfbank.TfbankWarning, match="jumps or drifts"):
        assert tfbank.score(slipped.ppg, slipped).fit < steady.fit - 20
    assert followed.fit == pytest.approx(steady.fit, abs=3)
    assert np.ptp(followed.window_delays_s) == pytest.approx(0.2, abs=0.02)


def test_following_earns_an_unrelated_wave_little(stranger, people):
    for other in (people[0][0].ppg[:7500], np.random.default_rng(0).normal(size=7500)):
        assert tfbank.score(other, stranger, follow_delay=True).r < 0.3


def test_beats_are_paired_on_both_sides_of_a_slip(slipped):
    estimate = tfbank.load_bank().estimate(slipped.ppg, FS)
    pairs = tfbank.pair_beats(estimate, slipped)
    assert len(pairs.measured) >= estimate.beats.usable.sum() - 6
    lengths = np.array([list(map(len, side)) for side in (pairs.estimated, pairs.measured)])
    assert np.corrcoef(lengths)[0, 1] > 0.6


def test_another_persons_pressure_is_refused_not_followed(stranger, people):
    with pytest.raises(tfbank.TfbankError, match="does not follow"):
        pair(replace(stranger, pressure=people[4][0].pressure[:7500]))


@pytest.mark.parametrize("padding", [0, 7])
@pytest.mark.parametrize("lags", [np.arange(-6, 15), np.arange(3, 9), np.arange(-30, -20)])
def test_frame_correlations_are_those_of_plain_sums(lags, padding):
    later, earlier = np.random.default_rng(0).normal(size=(2, 95))
    expected = np.zeros((-(-(95 + padding) // 10), len(lags)))
    for n, (column, lag) in product(range(95), enumerate(lags)):
        if 0 <= n - lag < 95:
            expected[(n + padding) // 10, column] += later[n] * earlier[n - lag] / 10
    np.testing.assert_allclose(Correlator(earlier, lags, 10, padding)(later), expected, atol=1e-6)
