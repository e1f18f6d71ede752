"""Models from outside the package, given banks, and the template."""

import json
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import tfbank
from tfbank import TfbankError, TfbankWarning, plots, score_recordings
from tfbank.cli import main
from tfbank.registry import METHODS
from tfbank.study.estimators import TemplateMethod, shipped_template
from tfbank.study.scorer import optional


class BestPower:
    """A toy method: the PPG to whichever power fits the training subjects best."""

    def __init__(self):
        self.seen = []

    def fit(self, recordings):
        self.seen += [recording.subject for recording in recordings]

        def mean_fit(power):
            self.power = power
            return np.mean([tfbank.score(self.estimate(r.ppg, r.fs), r).fit for r in recordings])

        self.power = max((1, 2, 3), key=mean_fit)

    def estimate(self, ppg, fs):
        return (ppg - np.nanmin(ppg)) ** self.power


def fits_of(estimate, cohort):
    return [tfbank.score(estimate(r.ppg, r.fs), r.pressure, r.fs).fit for r in cohort]


@pytest.mark.slow
def test_a_toy_method_goes_through_a_study_its_plots_and_its_report(quick, cohort, tmp_path):
    name, toy = r"_my <$\power$>", BestPower()
    study = quick(cohort, folds=2, estimators={name: toy}, subwaves=True)
    assert (study.methods, study.primary) == (("ppg", "template", "arx", name), (name, "template"))
    assert not toy.seen

    folds = dict(study.by_record.index.droplevel(["record", "windows"]))
    toy.fit([r for r in cohort if folds[r.subject] == 2])
    own = [r for r in cohort if folds[r.subject] == 1]
    table = study.by_subject["fit", name]
    assert [table[r.subject] for r in own] == pytest.approx(fits_of(toy.estimate, own))

    legend = plots.plot_overlay(study, ax=Figure().subplots()).get_legend()
    assert sum("power" in text.get_text() for text in legend.get_texts()) == 1
    page = tfbank.write_report(study, tmp_path).read_text(encoding="utf-8")
    assert "could not be computed" not in page
    assert "_my &lt;$" in page
    assert name not in page
    assert (tmp_path / "figures" / "subwaves-given-1.pdf").exists()
    assert f"{name}_fit" in pd.read_csv(tmp_path / "tables" / "by_subject.csv")


def test_a_method_sees_only_its_folds_training_subjects_with_the_ppg_upright(
    quick, cohort, changed
):
    offered = []

    class Spy:
        def fit(self, recordings):
            offered.append({recording.subject: recording.ppg for recording in recordings})
            return lambda ppg, fs: ppg

    study = quick([changed(r, ppg=-r.ppg) for r in cohort[:3]], estimators={"spy": Spy()})
    assert study.by_subject["fit", "spy"].tolist() == fits_of(lambda ppg, fs: ppg, cohort[:3])
    upright = {r.subject: r.ppg for r in cohort[:3]}
    for _, subject, fold, _ in study.by_record.index:
        assert offered[fold - 1].keys() == upright.keys() - {subject}
        for other, ppg in offered[fold - 1].items():
            np.testing.assert_array_equal(ppg, upright[other])


@pytest.mark.slow
def test_a_method_may_fit_a_bank(quick, cohort):
    class Arx:
        def fit(self, recordings):
            return tfbank.fit_bank(recordings, method="arx")

    table = quick(cohort[:3], estimators={"mine": Arx()}).by_subject
    pd.testing.assert_frame_equal(
        table.xs("mine", level=1, axis=1), table.xs("arx", level=1, axis=1)
    )


def vandal(ppg, fs):
    ppg[:] = 0
    raise RuntimeError("gave up")


class Unfittable:
    def fit(self, recordings):
        return 3


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (vandal, "RuntimeError: gave up"),
        (lambda ppg, fs: ppg[1:], "4999 samples for a PPG of 5000"),
        (lambda ppg, fs: ppg * np.nan, "holds no number"),
        (lambda ppg, fs: None, "Its waveform"),
        (Unfittable(), "Its fit failed. A Unfittable has no estimate"),
    ],
)
def test_a_failing_model_is_reported_gains_nothing_and_harms_no_other(quick, cohort, model, reason):
    options = {"methods": [], "subwaves": True}
    honest = {"honest": lambda ppg, fs: ppg}
    with pytest.warns(TfbankWarning, match="'bad' failed on 2 records"):
        study = quick(cohort[:2], estimators={"bad": model} | honest, **options)
    assert study.failures["reason"].str.contains(reason).tolist() == [True, True]
    scores = study.by_subject
    assert scores["r", "bad"].tolist() == [0, 0]
    assert (scores["calibrated_error_mmhg"].idxmax(axis=1) == "bad").all()
    assert scores["fit", "honest"].tolist() == fits_of(lambda ppg, fs: ppg, cohort[:2])
    assert not study.subwaves.query("method == 'honest'")["bias"].isna().any()


def test_declining_the_hard_records_does_not_pay(quick, cohort):
    worst = cohort[int(np.argmin(fits_of(lambda ppg, fs: ppg, cohort[:3])))]

    def choosy(ppg, fs):
        if np.array_equal(ppg, worst.ppg, equal_nan=True):
            raise ValueError("too hard")
        return ppg

    with pytest.warns(TfbankWarning, match="failed on 1 record"):
        study = quick(cohort[:3], methods=[], estimators={"choosy": choosy})
    means = study.by_subject["fit"].mean()
    assert len(study.by_subject) == 3
    assert means["choosy"] < means["ppg"] - 10


@pytest.fixture(scope="module")
def small_bank(cohort):
    return tfbank.fit_bank(cohort[:2], method="arx")


def test_a_given_bank_is_scored_as_score_would(quick, small_bank, cohort):
    expected = fits_of(lambda ppg, fs: small_bank.estimate(ppg, fs).pressure, cohort[2:])
    compared = quick(cohort[2:], folds=2, estimators={"mine": small_bank})
    assert compared.by_subject["fit", "mine"].tolist() == pytest.approx(expected)
    assert list(compared.banks[1]) == ["arx"]
    scored = score_recordings(cohort[2:], small_bank, subwaves=False)
    assert scored.by_subject["fit", "bank"].tolist() == pytest.approx(expected)
    assert (scored.design, scored.primary) == ("no fitting", ("bank", "template"))


def test_a_bank_that_has_seen_the_data_is_warned_of(small_bank, cohort, changed):
    def score(recording, bank=small_bank):
        return score_recordings([recording, cohort[5]], bank, subwaves=False)

    disguised = changed(cohort[0], ppg=7 - 2 * cohort[0].ppg, name="new", subject="new")
    with pytest.warns(TfbankWarning, match="new: 'bank' was trained on this record"):
        assert "flatters" in score(disguised).notes[0]
    with pytest.warns(TfbankWarning, match="trained on a subject of this name"):
        score(changed(cohort[3], subject=cohort[1].subject.upper()))
    with pytest.warns(TfbankWarning, match="trained on this record"):
        score(cohort[4], small_bank.adapt(cohort[4]))

    training = small_bank.provenance.training
    unmarked = replace(training, used=tuple(replace(r, fingerprint="") for r in training.used))
    format_1 = replace(small_bank, provenance=replace(small_bank.provenance, training=unmarked))
    with pytest.warns(TfbankWarning, match="trained on this record"):
        score(changed(cohort[0], ppg=2 * cohort[0].ppg, subject=""), format_1)


def test_scoring_refuses_what_it_cannot_use(cohort, changed):
    with pytest.raises(TfbankError, match="yet to be fitted"):
        score_recordings(cohort, Unfittable())
    with pytest.raises(TfbankError, match="no pressure channel"):
        score_recordings(changed(cohort[0], pressure=None))


def test_the_commands_take_saved_banks(
    small_bank, cohort, write_folder, tmp_path, monkeypatch, capsys, only_overlays
):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "data", cohort[2:5])
    small_bank.save("pso.json")
    assert main(["score", "data", "--bank", "pso.json", "-o", "scored", "--follow-delay"]) == 0
    assert "Nothing was fitted" in capsys.readouterr().out
    document = json.loads((tmp_path / "scored" / "study.json").read_text())
    assert document["settings"]["follow_delay"]
    assert "PhysioNet" in (tmp_path / "scored" / "report.html").read_text(encoding="utf-8")

    banks = ["--bank", "pso.json", "--bank", "shipped", "--primary", "shipped,pso.json"]
    options = ["--methods", "", "--no-subwaves", "--follow-delay"]
    assert main(["compare", "data", "-o", "compared", *banks, *options]) == 0
    scored, compared = (pd.read_csv(f"{d}/tables/by_subject.csv") for d in ("scored", "compared"))
    assert scored["bank_fit"].tolist() == compared["pso.json_fit"].tolist()
    first = pd.read_csv("compared/tables/contrasts.csv").iloc[0]
    assert (first.role, first.method, first.versus) == ("primary", "shipped", "pso.json")


def beating(interval_s, sharpness, lag=0):
    phase = (np.arange(40 * 125) - lag) / 125 / interval_s % 1
    return np.sin(np.pi * phase**0.6) ** sharpness


def test_the_template_learns_the_beat_of_each_rate_and_ignores_the_ppgs_shape():
    def person(interval_s):
        pressure = 80 + 40 * beating(interval_s, 8 * interval_s**2)
        return tfbank.Recording(ppg=beating(interval_s, 3, lag=20), pressure=pressure, fs=125)

    template = TemplateMethod().fit([person(s) for s in (0.55, 0.65, 0.8, 0.95, 1.1)])
    for interval_s in (0.6, 1.0):
        pressure = person(interval_s).pressure
        fits = [
            tfbank.score(template.estimate(beating(interval_s, s), 125), pressure, 125).fit
            for s in (2, 6)
        ]
        assert min(fits) > 85
        assert fits[0] == pytest.approx(fits[1], abs=3)
    assert template.template.beat(0.6).mean() > template.template.beat(1.0).mean() + 0.1


def test_the_shipped_template_is_the_training_sets(real_data):
    shipped = shipped_template()
    again = TemplateMethod().fit(tfbank.read_recordings(real_data / "icu" / "train")[::3])
    assert abs(again.template.beat(0.7) - shipped.template.beat(0.7)).max() < 0.08


def test_a_new_kind_of_model_takes_one_line(quick, cohort, monkeypatch):
    line = replace(METHODS["template"], label="Second template", default=False)
    monkeypatch.setitem(METHODS, "another", line)
    study = quick(cohort[:2], methods=["another"])
    assert study.by_subject["fit", "another"].equals(study.by_subject["fit", "template"])
    assert study.conclusion[0].startswith("The second template ties with the template")


def test_every_line_of_the_table_names_real_code():
    assert all(callable(method.load()) for method in METHODS.values())
    assert len({(method.colour, method.dashes) for method in METHODS.values()}) == len(METHODS)


def test_a_study_checks_the_band_and_the_cuff_of_the_bank_that_learned_them(study, cohort):
    table = study.uncertainty.set_index("measure")
    assert set(table["method"]) == {"scheduled"}
    folds = dict(study.by_record.index.droplevel(["record", "windows"]))
    estimates = [study.banks[folds[r.subject]]["scheduled"].estimate(r) for r in cohort]
    expected = np.mean([np.nanmean(estimate.expected_fit) for estimate in estimates])
    assert table.loc["expected_fit", "mean"] == pytest.approx(expected, abs=0.1)
    widths = [np.nanmean(estimate.upper - estimate.lower) for estimate in estimates]
    assert table.loc["band_width", "mean"] == pytest.approx(np.mean(widths), rel=0.2)
    assert 60 < table.loc["coverage", "mean"] < 100
    assert (table.loc[["exact_cuff_gain", "realistic_cuff_gain"], "sd"] > 0).all()
    assert "band covered" in str(study)


def test_a_model_that_failed_everywhere_is_not_said_to_lose(quick, cohort):
    with pytest.warns(TfbankWarning, match="failed on 3 records"):
        study = quick(cohort[:3], methods=[], estimators={"broken": lambda ppg, fs: 1 / 0})
    assert study.conclusion == ('"broken" failed on every record, so there is no comparison.',)
    tests = study.contrasts
    assert (tests.verdict == "failed").equals(
        (tests.method == "broken") | (tests.versus == "broken")
    )
    form_factor = study.indices.query("parameter == 'form_factor'")
    assert dict(zip(form_factor.method, form_factor.subjects, strict=True))["template"] == 3


@pytest.mark.parametrize("when", ["given", "fitted", "scored"])
def test_a_model_that_cannot_be_pickled_is_named(when, quick, cohort):
    class Locked:
        def fit(self, recordings):
            self.lock = threading.RLock()

        def estimate(self, ppg, fs):
            return ppg

    model = Locked()
    if when != "fitted":
        model.fit([])
    study = partial(score_recordings, bank=model)
    if when != "scored":
        study = partial(quick, methods=[], estimators={"bank": model})
    with pytest.raises(TfbankError, match=r"'bank' cannot be pickled.*Leave out jobs"):
        study(cohort[:2], jobs=2)


def test_methods_share_their_subjects_and_the_limits_of_the_analysis(cohort):
    def blurred_in_one(ppg, fs):
        is_first = np.array_equal(ppg, cohort[0].ppg, equal_nan=True)
        return np.sin(np.arange(len(ppg)) / 20) if is_first else ppg

    table = score_recordings(cohort, blurred_in_one, subwaves=False).indices
    counts = table[table.subjects > 0].groupby("parameter").subjects
    assert (counts.nunique() == 1).all()
    assert counts.first()["notch_height"] < counts.first()["form_factor"] == len(cohort)

    slow = tfbank.simulate_cohort(3, duration_s=30, fs=25)
    assert "augmentation_index" in tfbank.analyse_pulses(slow[0]).missing
    parameters = set(score_recordings(slow, subwaves=False).indices.parameter)
    assert "form_factor" in parameters
    assert "augmentation_index" not in parameters


def test_debugging_shows_why_a_diagnostic_failed(monkeypatch):
    notes = []
    with optional("The sum", notes):
        raise KeyError("part")
    assert notes == ["The sum could not be computed: 'part'"]
    monkeypatch.setenv("TFBANK_DEBUG", "1")
    with pytest.raises(KeyError), optional("The sum", notes):
        raise KeyError("part")
