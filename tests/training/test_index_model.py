"""Learned landmarks and indices: how they are fitted, used, labelled and adapted."""

from dataclasses import replace
from itertools import cycle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal, special

import tfbank
from tfbank.analysis.indices import measure_beats
from tfbank.models.index_model import LEARNED_INDICES, OUTPUTS
from tfbank.parallel import Workers
from tfbank.simulation.physiology import PULSE_TYPES
from tfbank.training import index_fit, network
from tfbank.training.sampling import breadth, copy_weights, draw_stretches
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import read_training_set

RELEASED = Path(__file__).parents[1] / "bank" / "released"


@pytest.fixture(scope="module")
def shipped():
    return tfbank.load_bank()


def bell(t, centre, sigma):
    return np.exp(-0.5 * ((t - centre) / sigma) ** 2)


def narrowed(recording):
    tilt = signal.bilinear([1, 2 * np.pi * 0.7], [1, 2 * np.pi * 3], recording.fs)
    return replace(recording, ppg=signal.lfilter(*tilt, recording.ppg - recording.ppg[0]))


def rms_errors(bank, people):
    sides = [(bank.estimate(person), person) for person in people]
    summaries = np.array(
        [[tfbank.analyse_pulses(s).summary[list(LEARNED_INDICES)] for s in two] for two in sides]
    )
    return np.sqrt(np.nanmean((summaries[:, 0] - summaries[:, 1]) ** 2, axis=0))


def test_the_gradient_of_hubers_loss_matches_finite_differences():
    rng = np.random.default_rng(0)
    layers = [network.random_layer(*size, rng).astype(float) for size in ((5, 7), (7, 6), (6, 3))]
    inputs, targets = rng.normal(size=(40, 5)), rng.normal(0, 1.5, (40, 3))
    targets[::4, 1] = np.nan

    def loss():
        values = inputs
        for layer in layers:
            outputs = values @ layer[:-1] + layer[-1]
            values = np.maximum(outputs, 0)
        return np.nansum(special.huber(index_fit.OUTLIER, outputs - targets)) / len(inputs)

    gradients = index_fit.huber_gradients(layers, inputs, targets)
    for layer, gradient in zip(layers, gradients, strict=True):
        step, before = 1e-7 * rng.normal(size=layer.shape), loss()
        layer += step
        assert loss() - before == pytest.approx(np.sum(gradient * step), rel=1e-3)


def test_a_shoulder_is_not_taken_for_the_notch():
    """A slow, narrow pulse whose shoulder bends far more sharply than its notch."""
    t = np.arange(150) / 125
    beat = bell(t, 0.21, 0.052) + 0.3 * bell(t, 0.38, 0.09) + 0.25 * bell(t, 0.64, 0.13)
    starts_s = 0.11 + 1.2 * np.arange(1, 12)
    wave, beats_s = np.tile(beat, 14), (starts_s, starts_s + 1.2)
    notch_s = t[55 + signal.find_peaks(-beat[55:])[0][0]]
    outputs = {"first_peak_s": 0.08, "second_peak_s": 0.21, "notch_s": notch_s - 0.11 - 0.015}
    expected = np.tile([outputs.get(name, 0.4) for name in OUTPUTS], (len(starts_s), 1))
    read, guided = (
        measure_beats(wave, *beats_s, mmhg=False, fs=125, expected=given)["notch_s"] % 1.2
        for given in (None, expected)
    )
    assert (read < 0.4).all()
    assert guided == pytest.approx(notch_s, abs=0.02)


@pytest.mark.parametrize("times_s", [(0.3, 0.1, 0.05), (-1, -1, -1), (5, 5, 5)])
def test_learned_marks_keep_their_order_whatever_is_foretold(shipped, stranger, times_s):
    estimate = shipped.estimate(stranger)
    expected = estimate.expected_indices.copy()
    expected[:, :3] = times_s
    beats = tfbank.analyse_pulses(replace(estimate, expected_indices=expected)).beats
    marks = beats.query("accepted")[
        ["foot_s", "first_peak_s", "second_peak_s", "notch_s", "stop_s"]
    ]
    assert (np.diff(marks) > 0).all()


def test_beats_marks_and_summary_agree_and_say_what_was_learned(shipped, stranger):
    estimate = shipped.estimate(stranger, calibration=tfbank.Calibration(sbp=130, dbp=75))
    analysis = tfbank.analyse_pulses(estimate)
    beats, summary = analysis.beats.query("accepted"), analysis.summary
    assert summary.tolist() == pytest.approx(beats[summary.index].median().tolist(), nan_ok=True)
    assert beats["ejection_time_s"].tolist() == (beats["notch_s"] - beats["foot_s"]).tolist()
    assert analysis.average_beat.landmarks_s["notch"] == summary["ejection_time_s"]
    mean = beats["diastolic"] + beats["form_factor"] * beats["pulse_pressure"]
    assert beats["mean"].tolist() == pytest.approx(mean.tolist())

    plain = tfbank.analyse_pulses(replace(estimate, expected_indices=None))
    assert plain.learned == tfbank.analyse_pulses(stranger).learned == ()
    changed = {name for name in summary.dropna().index if summary[name] != plain.summary[name]}
    read_at_the_notch = {"viability_ratio", "decay_time_s"}
    assert changed - read_at_the_notch == set(analysis.learned) & set(summary.index)
    notes = analysis.to_frame()["note"]
    assert set(notes.index[notes.str.startswith("learned")]) == changed - read_at_the_notch
    labels = [line.get_label() for line in analysis.plot(ax=Figure().subplots()).get_lines()]
    assert {"Foot", "Notch (learned)", "Second peak (learned)"} <= set(labels)


def test_a_learned_index_lies_halfway_and_keeps_the_beats_differences(shipped, stranger):
    estimate = shipped.estimate(stranger)
    higher = estimate.expected_indices + 0.2 * (np.array(OUTPUTS) == "notch_height")
    before, after = (
        tfbank.analyse_pulses(e).beats.query("accepted")["notch_height"]
        for e in (estimate, replace(estimate, expected_indices=higher))
    )
    assert (after - before).to_numpy() == pytest.approx(0.1)
    assert before.diff().std() > 3 * np.diff(higher[:, OUTPUTS.index("notch_height")]).std()


def test_a_cuffs_mean_outranks_the_learned_form_factor(shipped, stranger):
    cuff = tfbank.Calibration(sbp=130, dbp=75, map=99, error_mmhg=0)
    estimate = shipped.estimate(stranger, calibration=cuff)
    analysis = tfbank.analyse_pulses(estimate)
    assert not {"mean", "form_factor"} & set(analysis.learned)
    assert analysis.summary["mean"] == pytest.approx(estimate.pressure.mean(), abs=0.5)


def test_a_bank_of_format_2_reads_its_indices_and_admits_not_knowing_its_device(shipped, stranger):
    bank = tfbank.load_bank(RELEASED / "v2-plain.json")
    known = tuple(replace(each, source="") for each in shipped.index_agreement)
    analysis = tfbank.analyse_pulses(replace(bank, index_agreement=known).estimate(stranger))
    assert analysis.learned == ()
    assert np.isfinite(analysis.summary["ejection_time_s"])
    assert "whose device it does not name" in str(analysis)


def test_the_shipped_agreement_names_its_people(shipped, stranger):
    assert "intensive-care patients" in str(tfbank.analyse_pulses(shipped.estimate(stranger)))


@pytest.mark.slow
def test_a_cohort_teaches_indices_and_too_few_people_do_not(banks):
    assert (
        banks["scheduled"].estimate(tfbank.simulate_recording(duration_s=9)).expected_indices
        is None
    )
    people = tfbank.simulate_cohort(18, seed=2, duration_s=25)
    bank = tfbank.fit_bank(people[:12], method="scheduled", source="simulated people")
    output = OUTPUTS.index("augmentation_index")
    foretold = [np.median(bank.estimate(p).expected_indices[:, output]) for p in people[12:]]
    measured = [tfbank.analyse_pulses(p).summary["augmentation_index"] for p in people[12:]]
    assert np.std(np.subtract(foretold, measured)) < 0.6 * np.std(measured)
    assert "12 held-out subjects: simulated people" in str(bank)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
def test_adapting_to_eight_people_mends_the_indices_and_their_agreement(shipped):
    people = [
        narrowed(
            tfbank.simulate_recording(seed=seed, pulse_type=kind, duration_s=30, artefacts=False)
        )
        for seed, kind in zip(range(40, 54), cycle(PULSE_TYPES))
    ]
    adapted = shipped.adapt(people[:8], source="simulated people, a narrowing sensor")
    assert np.mean(rms_errors(adapted, people[8:]) / rms_errors(shipped, people[8:])) < 0.7
    assert max(each.subjects for each in adapted.index_agreement) == 8
    printed = str(tfbank.analyse_pulses(adapted.estimate(people[-1])))
    assert "8 held-out subjects: simulated people, a narrowing sensor" in printed
    assert "intensive-care" not in printed


@pytest.mark.slow
def test_no_index_is_checked_by_a_network_that_has_seen_the_subject(simulated_cohort, monkeypatch):
    """One subject's pressure is changed, which may move only the networks that learn from it."""
    monkeypatch.setattr(index_fit, "FEWEST_TO_LEARN_FROM", 3)
    monkeypatch.setattr(index_fit, "FEWEST_STEPS", 20)
    first, *others = (recording.between(0, 25) for recording in simulated_cohort[:4])
    folds = [frozenset([first.subject]), frozenset([others[0].subject])]
    outputs = []
    for pressure in (first.pressure, 60 + (first.pressure - 60) ** 1.5 / 8):
        cohort = [replace(first, pressure=pressure), *others]
        training = read_training_set(cohort, invert=False, workers=Workers())
        settings = FitSettings(vary_monitor=False)
        model = index_fit.learn_index_model(training, folds, settings, Workers())
        outputs.append([each.output for each in model.networks])
    (without, within), (without_again, within_again) = outputs
    assert without == pytest.approx(without_again)
    assert within != pytest.approx(within_again)


def test_a_copy_for_another_device_keeps_its_pressure_and_one_for_another_person_does_not(stranger):
    (record,) = read_training_set([stranger], invert=False, workers=Workers()).records
    stretches = list(draw_stretches(record, index_fit.LEARNING, 3, 6, seed=0))
    recorded = {each.start: each for each in stretches if not each.augmented}
    copies = [each for each in stretches if each.augmented]
    assert (len(recorded), len(copies)) == (3, 18)
    assert {each.start for each in copies} == {*recorded, None}
    for copy in (each for each in copies if each.start is not None):
        assert np.array_equal(copy.pressure, recorded[copy.start].pressure)
        assert not np.allclose(copy.pulse.trace.wave, recorded[copy.start].pulse.trace.wave)


def test_weights_are_shared_out_by_subject():
    weights = copy_weights(list("aaaabb"), [False, True, True, True, False, True], 0.6)
    assert weights == pytest.approx([0.4, 0.2, 0.2, 0.2, 0.4, 0.6])
    records = [SimpleNamespace(subject=name) for name in "a" * 30 + "b"]
    assert breadth(list("ab"), records).tolist() == [2, 1]
