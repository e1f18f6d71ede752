from dataclasses import replace

import numpy as np
import pytest

import tfbank
from tfbank import Flag, Recording, TfbankError, TfbankWarning
from tfbank.analysis.subwaves import decompose_signal, liu_band, smoothing_window, wavelet_baseline
from tfbank.simulation.people import simulate_with_truth

PERIOD_S = 0.9
WAVES = [(30, 0.16, 0.09), (20, 0.29, 0.15), (10, 0.55, 0.22)]  # mmHg, s, s


def train(fs, duration_s=30):
    """Times, and a simulated pressure whose every beat is the same three Gaussians."""
    times = np.arange(round(duration_s * fs)) / fs
    phase = (times + 0.4) % PERIOD_S + PERIOD_S * np.array([[-1], [0], [1]])
    waves = [h * np.exp(-2 * ((phase - peak) / width) ** 2) for h, peak, width in WAVES]
    return times, 75 + np.sum(waves, axis=(0, 1))


def gain(filtered, hz, fs):
    wave = np.sin(2 * np.pi * hz * np.arange(round(min(6 / hz + 200, 600) * fs)) / fs)
    middle = slice(len(wave) // 4, -len(wave) // 4)
    return filtered(wave, fs)[middle].std() / wave[middle].std()


@pytest.mark.parametrize("fs", [100, 256, 1000])
@pytest.mark.parametrize("protocol", ["liu", "wang"])
def test_known_subwaves_are_recovered_at_the_signals_own_rate(protocol, fs):
    times, pressure = train(fs)
    drift = 10 * np.cos(2 * np.pi * times / 120)
    found = decompose_signal(pressure + drift, fs, protocol=protocol, n_waves=3).decomposition
    assert np.median([len(beat) for beat in found.beats]) == pytest.approx(PERIOD_S * fs, abs=2)
    first_beats = slice(10)  # where a slow filter's start would show
    assert found.height[first_beats] == pytest.approx(np.tile([30, 20, 10], (10, 1)), abs=0.7)
    assert found.delay[first_beats] == pytest.approx(np.tile([0.13, 0.39], (10, 1)), abs=0.004)
    assert found.unit == "mmHg"


def test_the_filters_have_the_papers_edges():
    liu = [gain(liu_band, hz, 250) for hz in (0.01, 0.05, 1, 20, 35, 70)]
    assert liu == pytest.approx([0, 0.5, 1, 1, 0.5, 0], abs=0.03)
    for fs in (90, 125):
        kept = [gain(wavelet_baseline, hz, fs) for hz in (0.02, 0.06, 0.16, 1)]
        assert kept == pytest.approx([1, 1, 0, 0], abs=0.08)
    # Schafer's rule for the half-power frequency of a cubic Savitzky-Golay filter
    half = smoothing_window(2000) // 2
    assert 1000 * 3.4 / (3.2 * half) == pytest.approx(15, rel=0.05)


def test_liu_takes_the_first_ten_in_a_row_and_accounts_for_the_beats_before():
    times, pressure = train(200)
    pressure[(times > 7) & (times < 7.3)] = np.nan
    found = decompose_signal(pressure, 200, protocol="liu")
    frame = found.to_frame()
    assert frame.height_1.notna().tolist() == [False] * (len(frame) - 10) + [True] * 10
    assert 7.3 < frame.start_s[found.rows[0]] < 7.3 + 3 * PERIOD_S
    skipped = frame[:-10]
    assert ((skipped.flag != "ok") | skipped.reason.str.contains("run of 10")).all()
    with pytest.raises(TfbankError, match=r"longest run here has \d\."):
        decompose_signal(pressure[:3000], 200, protocol="liu")


def test_wang_screens_each_beat_at_20_db_and_then_fits_adaptively():
    times, pressure = train(500)
    noise = np.random.default_rng(0).normal(0, pressure.std(), len(times))
    true_db = np.where(times < 15, 30, 17)
    found = decompose_signal(pressure + noise / 10 ** (true_db / 20), 500, protocol="wang")
    frame = found.to_frame()
    early, late = frame[frame.stop_s < 15], frame[(frame.start_s > 15) & frame.snr_db.notna()]
    assert (early.snr_db.median(), late.snr_db.median()) == pytest.approx((30, 17), abs=1)
    assert early.n_waves.isin([4, 5]).all()
    assert set(late.flag) == {"noisy"}
    assert late.height_1.isna().all()
    with pytest.raises(TfbankError, match="above 20 dB"):
        decompose_signal(pressure + noise / 7, 500, protocol="wang")


def test_a_low_rate_is_told_that_it_has_no_noise_screen():
    with pytest.warns(TfbankWarning, match="left out"):
        found = decompose_signal(train(40)[1], 40, protocol="wang", n_waves=3)
    assert found.decomposition.ok.all()


def test_wang_meets_itself_across_blocks():
    found = decompose_signal(train(100, 1500)[1], 100, protocol="wang", n_waves=1)
    assert len(found.decomposition) == len(found.table) > 1660
    assert np.ptp([beat.max() for beat in found.decomposition.beats[30:-30]]) < 0.01


@pytest.mark.parametrize("protocol", ["liu", "wang"])
def test_an_upside_down_ppg_gives_the_same_subwaves(protocol):
    ppg = train(125)[1]
    upright, inverted = (
        decompose_signal(sign * ppg, 125, kind="ppg", invert=sign < 0, protocol=protocol, n_waves=3)
        for sign in (1, -1)
    )
    assert inverted.decomposition.height == pytest.approx(upright.decomposition.height)
    assert upright.decomposition.unit == "a.u."


def test_a_beat_that_only_the_ecg_shows_to_be_ectopic_is_excluded():
    recording, _ = simulate_with_truth(duration_s=40, artefacts=False, ecg=True, ectopic_share=0)
    plain = decompose_signal(recording, protocol="liu")
    times = np.arange(len(recording.ecg)) / recording.fs
    fifth = np.abs(times - plain.table.start_s[4] + 0.15) < 0.3
    ecg = np.where(fifth, 2 * np.median(recording.ecg) - recording.ecg, recording.ecg)
    gated = decompose_signal(replace(recording, ecg=ecg), protocol="liu")
    assert plain.rows[0] < 4 < gated.rows[0]
    assert gated.table.flags[4] == Flag.ECTOPIC


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give fs"),
        ({"fs": 125, "protocol": "jiang"}, "liu, wang"),
        ({"fs": 125, "max_weight": 5}, "needs the adaptive"),
        ({"fs": 125, "method": "adaptive", "n_waves": 4}, "its own model"),
        ({"signal": Recording(ppg=train(125)[1], fs=125)}, 'kind="ppg"'),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(TfbankError, match=message):
        decompose_signal(**{"signal": train(125)[1]} | options)


def test_both_packages_refuse_options_with_one_error(stranger):
    with pytest.raises(tfbank.TfbankError, match="particles"):
        tfbank.SwarmSettings(particles=1)
    with pytest.raises(tfbank.TfbankError, match="n_waves"):
        tfbank.decompose_signal(stranger.between(0, 10), n_waves=0)


@pytest.mark.parametrize("call", ["decompose_signal", "analyse_pulses", "estimate"])
def test_swapped_channels_are_warned_of_by_whatever_takes_a_recording(call, stranger):
    part = stranger.between(0, 10)
    function = tfbank.load_bank().estimate if call == "estimate" else getattr(tfbank, call)
    with pytest.warns(tfbank.TfbankWarning, match="swapped"):
        function(replace(part, ppg=part.pressure, pressure=part.ppg))
