"""What `analyse_pulses` takes, refuses and says."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import tfbank
from tfbank.analysis.agreement import COMPARED, beside_template, index_agreements, record_indices
from tfbank.analysis.indices import INDICES
from tfbank.models.parts import IndexAgreement
from tfbank.signals.gating import ARRIVAL_CAVEAT
from tfbank.signals.pairing import pair
from tfbank.simulation.people import simulate_with_truth

CUFF = tfbank.Calibration(sbp=130, dbp=75)


@pytest.fixture(scope="module")
def shipped():
    return tfbank.load_bank()


def test_the_kind_that_was_assumed_is_stated(stranger):
    for wave, kind in ((stranger.pressure, "pressure"), (stranger.ppg, "ppg")):
        analysis = tfbank.analyse_pulses(wave, 125)
        assert analysis.kind == kind
        assert "was taken for" in repr(analysis)
    told = tfbank.analyse_pulses(stranger.pressure, 125, kind="ppg")
    assert told.notes == ()
    assert np.isnan(told.summary["systolic"])


def test_a_pressure_in_kilopascals_is_not_passed_off_as_mmhg(stranger):
    analysis = tfbank.analyse_pulses(stranger.pressure / 7.5, 125, kind="pressure")
    assert np.isnan(analysis.summary["mean"])
    assert "outside the range of mmHg" in analysis.notes[0]


def test_artefacts_are_listed_and_leave_the_summary_alone(stranger):
    spoilt = stranger.pressure.copy()
    spoilt[1000:1400], spoilt[3000:3300], spoilt[5000:5600] = np.nan, 290, 0
    clean, found = (tfbank.analyse_pulses(wave, 125) for wave in (stranger.pressure, spoilt))
    rejected = found.beats[~found.beats["accepted"]]
    assert len(rejected) >= 3
    assert rejected["reason"].str.startswith("rejected as").all()
    assert rejected[list(INDICES)].isna().all().all()
    assert found.summary.to_numpy() == pytest.approx(clean.summary, rel=0.03, nan_ok=True)


def test_every_missing_value_has_a_reason_at_25_hz():
    recording = tfbank.simulate_recording(duration_s=30, fs=25, artefacts=False)
    analysis = tfbank.analyse_pulses(recording)
    assert set(analysis.missing) == set(analysis.summary.index[analysis.summary.isna()])
    assert "40 Hz" in analysis.missing["augmentation_index"]


def test_three_seconds_are_enough(stranger):
    short = tfbank.analyse_pulses(stranger.between(10, 13)).summary
    whole = tfbank.analyse_pulses(stranger).summary
    assert short["ejection_time_s"] == pytest.approx(whole["ejection_time_s"], abs=0.02)


@pytest.mark.parametrize("source", ["pressure", "ppg", "estimate"])
def test_an_ecg_gives_the_arrival_time_and_rejects_ectopic_beats(source, shipped):
    recording, truth = simulate_with_truth(
        seed=5, duration_s=60, delay_s=1.1, artefacts=False, ectopic_share=0.05, ecg=True
    )
    if source == "estimate":
        analysis = tfbank.analyse_pulses(shipped.estimate(recording), ecg=recording.ecg)
    else:
        analysis = tfbank.analyse_pulses(recording, kind=source)
    expected_s = 0.17 if source == "pressure" else 1.27
    assert analysis.summary["arrival_time_s"] == pytest.approx(expected_s, abs=0.07)
    assert ARRIVAL_CAVEAT in analysis.notes
    accepted_s = analysis.beats["r_peak_s"][analysis.beats["accepted"]].dropna().to_numpy()
    assert truth.ectopic.any()
    assert np.abs(accepted_s[:, None] - truth.onsets_s[truth.ectopic]).min() > 0.5


def test_an_estimate_keeps_the_beats_of_its_ppg_and_marks_what_repeats_the_cuff(shipped):
    recording = tfbank.simulate_recording(seed=2, duration_s=120)
    estimate = shipped.estimate(recording, calibration=CUFF)
    analysis = tfbank.analyse_pulses(estimate)
    assert analysis.beats["accepted"].tolist() == estimate.beats.usable.tolist()
    assert analysis.from_cuff == ("systolic", "diastolic", "pulse_pressure")
    assert analysis.summary[["systolic", "diastolic"]].tolist() == pytest.approx([130, 75], abs=1.5)
    assert analysis.to_frame()["note"]["systolic"] == "repeats the cuff"

    with_mean = shipped.estimate(recording, calibration=tfbank.Calibration(sbp=130, dbp=75, map=95))
    corrected = tfbank.analyse_pulses(with_mean)
    repeated = corrected.summary[list(corrected.from_cuff)].tolist()
    assert repeated == pytest.approx([130, 75, 55], abs=1.5)  # the mean is only drawn towards 95
    plain = tfbank.analyse_pulses(shipped.estimate(recording))
    assert plain.from_cuff == ()
    assert "cuff" in plain.missing["systolic"]


def test_a_banks_figures_stand_beside_its_indices_and_no_others(shipped, stranger):
    figures = {"subjects": 50, "bias": 0.012, "lower_limit": -0.1, "upper_limit": 0.124}
    known = (
        IndexAgreement(index="form_factor", **figures, r=0.61, template_r=0.2, beats_template=True),
        IndexAgreement(
            index="rise_time_s", **figures, r=None, template_r=0.2, beats_template=False
        ),
    )
    analysis = tfbank.analyse_pulses(replace(shipped.estimate(stranger), index_agreement=known))
    lines = dict(line.split(maxsplit=1) for line in str(analysis).splitlines())
    assert lines["form_factor"].endswith("bias +0.012, limits -0.100 to +0.124, r 0.61")
    assert lines["rise_time_s"].endswith("+0.124; no better than the template")
    assert lines["reflection_index"].endswith("agreement unknown for this bank")
    assert "bias" not in str(tfbank.analyse_pulses(stranger))


@pytest.mark.parametrize(
    ("signal", "options", "words"),
    [
        (np.ones(1000), {"fs": 125}, "flat line"),
        (np.full(1000, np.nan), {"fs": 125}, "missing"),
        (np.random.default_rng(0).normal(size=4000), {"fs": 125}, "pulse"),
        (np.ones(10), {"fs": 125}, "too short"),
        (np.ones(1000), {}, "Give fs"),
        (np.ones((2, 1000)), {"fs": 125}, "one channel"),
        (np.ones(1000), {"fs": 125, "kind": "abp"}, "pressure, ppg"),
        (np.ones(1000), {"fs": 125, "ecg": np.ones(5)}, "one rate and length"),
        (tfbank.Recording(ppg=np.ones(1000), fs=125), {"fs": 250}, "Leave fs out"),
        (tfbank.Recording(ppg=np.ones(1000), fs=125), {"kind": "pressure"}, "no pressure"),
    ],
)
def test_bad_input_is_refused_with_its_cause(signal, options, words):
    with pytest.raises(tfbank.TfbankError, match=words):
        tfbank.analyse_pulses(signal, **options)


def test_the_plot_marks_the_landmarks_that_exist(stranger):
    analysis = tfbank.analyse_pulses(stranger)
    marks = {
        line.get_label(): line.get_xdata()
        for line in analysis.plot(ax=Figure().subplots()).get_lines()[1:]
    }
    assert len(marks) == np.isfinite(list(analysis.average_beat.landmarks_s.values())).sum()
    assert marks["Notch"] == pytest.approx([analysis.summary["ejection_time_s"]])


def test_a_sample_of_beats_gives_the_indices_of_the_whole(stranger):
    paired = pair(stranger)
    table = paired.pulse.beats.table(paired.flags)
    beats_s = table.start_s[table.usable], table.stop_s[table.usable]
    (measured,) = record_indices([paired.pressure], *beats_s, fs=125, mmhg=True)
    (rescaled,) = record_indices(
        [paired.pressure / 50 - 1], *beats_s, fs=125, calibrate_by=measured
    )
    whole = tfbank.analyse_pulses(stranger).summary
    for name in COMPARED:
        assert measured[name] == pytest.approx(whole[name], rel=0.06), name
        assert rescaled[name] == pytest.approx(measured[name], rel=0.01), name


def test_waves_that_are_measured_together_do_not_affect_each_other(stranger):
    paired = pair(stranger)
    table = paired.pulse.beats.table(paired.flags)
    of = partial(record_indices, starts_s=table.start_s[3:-3], stops_s=table.stop_s[3:-3], fs=125)
    waves = [1e12 * paired.pulse.trace.wave, paired.pressure, np.zeros(len(paired.pressure))]
    waves.append(paired.pressure**2)
    for wave, together in zip(waves, of(waves, mmhg=True), strict=True):
        assert together == pytest.approx(of([wave], mmhg=True)[0], rel=1e-6, nan_ok=True)


def test_only_an_index_that_errs_less_than_the_template_beats_it():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=40)
    template, good, same = (
        w * truth + rng.normal(0, e, 40) for w, e in [(0.3, 0.3), (1, 0.2), (0.3, 0.3)]
    )

    def records(form_factor, rise_time_s):
        absent = dict.fromkeys(INDICES, np.nan)
        both = zip(form_factor, rise_time_s, strict=True)
        return [absent | {"form_factor": a, "rise_time_s": b} for a, b in both]

    def verdicts(estimated):
        agreements = partial(index_agreements, list(map(str, range(40))), records(truth, truth))
        return beside_template(agreements(estimated), agreements(records(template, template)))

    assert not any(found.beats_template for found in verdicts(records(0 * truth, 0 * truth)))
    form_factor, rise_time = verdicts(records(good + 2, same))
    assert (form_factor.beats_template, rise_time.beats_template) == (True, False)
    errors = good + 2 - truth
    assert form_factor.upper_limit == pytest.approx(errors.mean() + 1.96 * errors.std(ddof=1))
    assert form_factor.r == pytest.approx(stats.pearsonr(good, truth).statistic)


def test_a_line_that_is_damped_for_half_the_time_is_pointed_out(stranger):
    wave = stranger.pressure.copy()
    wave[3750:] = wave.mean() + 0.5 * (wave[3750:] - wave.mean())
    assert "varies widely" in tfbank.analyse_pulses(wave, 125, kind="pressure").notes[0]
