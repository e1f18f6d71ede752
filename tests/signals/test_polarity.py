import numpy as np
import pytest
from scipy import signal

import tfbank
from benchmarks.banks.hard_cases import FS, SENSORS, resampled
from tfbank.signals.polarity import INVERTED_NOTE, UNSURE_NOTE, Vote, find_polarity, verdict
from tfbank.simulation.physiology import PULSE_TYPES


@pytest.fixture(scope="module")
def people():
    return [
        tfbank.simulate_recording(seed=rate, duration_s=40, pulse_type=kind, heart_rate_bpm=rate)
        for kind in PULSE_TYPES
        for rate in (45, 75, 130)
    ]


@pytest.mark.parametrize("sensor", SENSORS)
def test_only_an_inverted_ppg_is_turned_over(people, sensor):
    rng, turned = np.random.default_rng(0), []
    for person in people:
        fs = rng.choice([25, 55, 125, 256])
        ppg = resampled(
            SENSORS[sensor](np.nan_to_num(person.ppg, nan=np.nanmean(person.ppg)), rng), fs
        )
        assert not find_polarity(ppg, fs, None).inverted
        inverted, notes = find_polarity(1e5 - 300 * ppg, fs, None)
        assert notes == ((INVERTED_NOTE,) if inverted else (UNSURE_NOTE,))
        turned.append(inverted)
    # These people's pulses are broad, so smoothing leaves many in doubt.
    assert np.mean(turned) > {"on the arm": 0.4, "rounded": 0.75}.get(sensor, 0.85)


def test_a_symmetric_pulse_is_kept_and_the_option_is_named():
    sine = np.sin(7 * np.arange(30 * FS) / FS)
    found = tfbank.inspect_recording(tfbank.Recording(ppg=sine, fs=FS))
    assert not found.inverted
    assert "--invert" in found.problems[0]
    assert not tfbank.inspect_recording(tfbank.Recording(ppg=sine, fs=FS), invert=False).problems


def test_a_long_gap_does_not_hide_the_polarity(stranger):
    ppg = np.concatenate([-stranger.ppg, np.full(6 * 3600 * FS, np.nan), -stranger.ppg])
    assert find_polarity(ppg, FS, None).inverted


def test_a_stream_turns_a_rounded_drifting_ppg_over(stranger):
    rounded = signal.lfilter([0.02], [1, -0.98], stranger.ppg - stranger.ppg.mean())[: 12 * FS]
    light = np.sin(0.5 * np.arange(len(rounded)) / FS) - rounded / np.ptp(rounded)
    with pytest.warns(tfbank.TfbankWarning, match="turned over"):
        tfbank.load_bank().stream(FS).push(light)


def test_raw_light_from_an_arm_is_turned_over(published_files):
    finger = tfbank.read_recording(published_files / "clean.csv").ppg
    for seed in range(5):
        light = resampled(-SENSORS["on the arm"](finger, np.random.default_rng(seed)), 55)
        found = tfbank.inspect_recording(tfbank.Recording(ppg=light, fs=55))
        assert found.inverted
        assert found.beats.usable.mean() > 0.8


@pytest.mark.parametrize(
    ("votes", "note"),
    [
        ([-0.3, -0.4, -0.25], INVERTED_NOTE),
        ([-0.45, -0.5], INVERTED_NOTE),
        ([-0.3, -0.4, 0.05], UNSURE_NOTE),
        ([-0.05, -0.1, -0.12], UNSURE_NOTE),
        ([-0.5], UNSURE_NOTE),
    ],
)
def test_a_few_weak_votes_decide_if_they_all_agree(votes, note):
    assert verdict([Vote(v, True) for v in votes]).notes == (note,)


def test_excerpts_without_a_rhythm_can_second_one_with_it_but_not_decide_weakly_alone():
    others = [Vote(-0.3, False), Vote(-0.4, False)]
    assert verdict([Vote(-0.5, True), *others]).inverted
    assert not verdict([Vote(-0.5, False), *others]).inverted
