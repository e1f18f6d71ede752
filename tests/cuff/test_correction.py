from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import tfbank
from tfbank import Calibration
from tfbank.cli import main
from tfbank.cuff.simulated import exact_reading, first_reading, with_cuff_error


def reading_of(pressure):
    """The mean peak, trough and mean of the beats."""
    beats = tfbank.cut_beats(pressure, 125).beats
    return np.mean([(beat.max(), beat.min(), beat.mean()) for beat in beats], axis=0)


def with_cuff(bank, recording, **cuff):
    return bank.estimate(recording, calibration=Calibration(**cuff)).pressure


def test_the_mean_follows_map_as_far_as_the_cuff_is_believed(bank, stranger):
    def follows(error):
        low, high = (
            reading_of(with_cuff(bank, stranger, sbp=130, dbp=70, map=mean, error_mmhg=error))
            for mean in (90, 98)
        )
        assert [*low[:2], *high[:2]] == pytest.approx([130, 70] * 2, abs=1)
        return (high[2] - low[2]) / 8

    assert 1.3 > follows(0) > 0.55 > follows(5) > 0.05 > abs(follows(50))


def test_four_readings_are_worth_one_of_half_the_error(banks, stranger):
    bank, reading = banks["pso"], {"sbp": 130, "dbp": 70, "map": 101}
    one = with_cuff(bank, stranger, **reading, error_mmhg=6)
    precise = with_cuff(bank, stranger, **reading, error_mmhg=3)
    repeated = {name: [value] * 4 for name, value in reading.items()}
    for times_s in ([0, 18, 36, 54], [-120, -60, 0, 60]):
        four = with_cuff(bank, stranger, **repeated, time_s=times_s, error_mmhg=6)
        assert np.abs(four - precise).max() < 0.05 * np.abs(one - precise).max()


def test_a_reading_without_map_does_not_dilute_one_with(banks, stranger):
    bank, exact = banks["pso"], {"error_mmhg": 0}
    one = with_cuff(bank, stranger, sbp=130, dbp=70, map=101, **exact)
    two = {"sbp": [130, 130], "dbp": [70, 70], "time_s": [0, 60]}
    mixed = with_cuff(bank, stranger, **two, map=[101, np.nan], **exact)
    np.testing.assert_allclose(mixed, one, atol=0.1)
    assert Calibration(**two, map=[np.nan, np.nan]).map is None


def test_an_exact_reading_mends_a_device_that_narrows_the_pulse(banks, stranger):
    b, a = signal.bilinear([1, 2 * np.pi * 0.6], [1, 2 * np.pi * 2.4], 125)
    narrowed = replace(stranger, ppg=signal.lfilter(b, a, stranger.ppg - stranger.ppg[0]))
    bank = banks["pso"]
    plain = bank.estimate(narrowed)
    scored = tfbank.score(plain, stranger)
    exact = first_reading(stranger.pressure, stranger.fs, scored)
    rng = np.random.default_rng(0)

    def gain(reading):
        return tfbank.score(bank.estimate(narrowed, calibration=reading), stranger).fit - scored.fit

    assert gain(exact) > 3
    assert 0 < np.mean([gain(with_cuff_error(exact, rng)) for _ in range(8)]) < gain(exact)


def test_an_exact_reading_of_a_known_wave():
    wave = 70 + 50 * np.sin(np.pi * np.arange(1000) / 100) ** 4
    wave[:200] = 300
    edges = np.arange(0, 1000, 100)
    reading = exact_reading(wave, edges, edges[:-1] >= 200)
    np.testing.assert_allclose(reading, [120, 70, 70 + 50 * 3 / 8])
    assert exact_reading(wave, edges, np.zeros(9, bool)) is None


def test_a_stream_is_corrected_like_the_whole(banks, stranger):
    bank, ppg = banks["pso"], stranger.ppg[:2500]
    cuff = Calibration(sbp=130, dbp=70, map=103, error_mmhg=0)
    online = bank.stream(125, calibration=cuff).push(ppg).pressure[1000:]
    offline = bank.estimate(ppg, 125, calibration=cuff).pressure[1000:][: len(online)]
    scaled = 70 + 60 * bank.estimate(ppg, 125).pressure[1000:][: len(online)]
    assert np.std(online - offline) < 0.3 * np.std(scaled - offline)


def test_a_tonometer_teaches_only_the_form_factor(simulated_cohort, stranger):
    cohort = [
        replace(r.between(0, 30), pressure=r.between(0, 30).pressure / 90, pressure_unit="a.u.")
        for r in simulated_cohort[:2]
    ]
    bank = tfbank.fit_bank(cohort, method="arx")
    scaled = 70 + 60 * bank.estimate(stranger).pressure
    np.testing.assert_allclose(with_cuff(bank, stranger, sbp=130, dbp=70), scaled, atol=1)
    assert with_cuff(bank, stranger, sbp=130, dbp=70, map=110).mean() > scaled.mean() + 2


def test_the_flags_and_the_table_give_what_python_does(banks, stranger, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    banks["pso"].save("bank.json")
    pd.DataFrame({"time_s": np.arange(7500) / 125, "ppg": stranger.ppg}).to_csv(
        "a.csv", index=False
    )
    (tmp_path / "cuff.csv").write_text("time_s,sbp,dbp,map\n0,130,70,101\n")
    expected = with_cuff(banks["pso"], stranger, sbp=130, dbp=70, map=101, error_mmhg=[2, 1, 1])
    command = ["estimate", "a.csv", "--bank", "bank.json", "-o", "b.csv", "--cuff-error", "2,1,1"]
    for flags in ("--sbp 130 --dbp 70 --map 101", "--calibration cuff.csv"):
        assert main([*command, *flags.split()]) == 0
        np.testing.assert_allclose(pd.read_csv("b.csv").pressure, expected, atol=0.02)
    assert main([*command, "--map", "101"]) == 1
