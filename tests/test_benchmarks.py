"""The benchmarks' second score and simulated devices, on which published figures rest."""

import numpy as np
import pytest

import tfbank
from benchmarks.banks.devices import DEVICES
from benchmarks.banks.plain_score import PlainScore

FS = 125


@pytest.fixture(scope="module")
def recording():
    """So slow that only one delay in range matches: lags a beat apart can nearly tie."""
    return tfbank.simulate_recording(duration_s=40, heart_rate_bpm=55, delay_s=0.5, artefacts=False)


def test_the_plain_score_of_a_known_error_behind_a_delay():
    time_s = np.arange(60 * FS) / FS
    pulse, error = np.sin(2 * np.pi * 3 * time_s), 0.75 * np.sin(2 * np.pi * 5 * time_s)
    pressure = 90 + 20 * pulse
    pressure[20 * FS] = 300  # spoils the second of five windows
    scored = PlainScore(np.roll(pulse + error, 25), pressure, FS)
    assert len(scored.fits) == 4
    np.testing.assert_allclose(scored.fits, 100 * (1 - np.sqrt(2 * (1 - 0.8))), atol=0.2)


@pytest.mark.parametrize("device", DEVICES)
def test_the_two_scores_agree(device, recording):
    ppg = DEVICES[device](recording.ppg, FS)
    plain = PlainScore(ppg, recording.pressure, FS)
    np.testing.assert_allclose(plain.fits, tfbank.score(ppg, recording).fits, atol=0.05)


def test_sharp_narrows_the_pulse_and_rounded_widens_it(recording):
    def fullness(device):
        parts = DEVICES[device](recording.ppg, FS).reshape(-1, 2 * FS)
        return np.median((parts.mean(axis=1) - parts.min(axis=1)) / np.ptp(parts, axis=1))

    assert fullness("sharp") + 0.05 < fullness("as recorded") < fullness("rounded") - 0.05
