"""Floors on real recordings, well below the measured figures; those are in the benchmarks."""

import numpy as np
import pytest

import tfbank
from tfbank.bank.fitting import train_bank
from tfbank.cli import main
from tfbank.parallel import Workers
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import read_training_set


@pytest.fixture(scope="module")
def validation(real_data):
    return list(tfbank.read_recordings(real_data / "icu" / "validation"))


def mean_fit(recordings, bank=None):
    subjects = {}
    for r in recordings:
        wave = r.ppg if bank is None else bank.estimate(r.ppg, r.fs).pressure
        subjects.setdefault(r.subject, []).append(tfbank.score(wave, r.pressure, r.fs).fit)
    return np.mean([np.mean(fits) for fits in subjects.values()])


@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
def test_the_methods_rank_as_documented(real_data, validation):
    train = read_training_set(real_data / "icu" / "train", invert=None, workers=Workers())
    arx, pso = (
        train_bank(train, FitSettings(method=m), Workers(), uncertainty=False)
        for m in ("arx", "pso")
    )
    unchanged, arx, pso, shipped = (
        mean_fit(validation, b) for b in (None, arx, pso, tfbank.load_bank())
    )
    assert unchanged == pytest.approx(61.4, abs=0.1)  # from an independent scoring script
    assert pso > max(arx + 1.5, unchanged + 3)
    assert shipped > pso + 5


def test_the_shipped_bank_saw_train_and_extra_and_nothing_else(real_data):
    train = tfbank.read_recordings([real_data / "icu" / name for name in ("train", "extra")])
    validation = tfbank.read_recordings(real_data / "icu" / "validation")
    provenance = tfbank.load_bank().provenance
    used = provenance.training.used
    assert {r.checksum for r in used} <= {source.checksum() for source in train.sources}
    assert len(used) + len(provenance.training.rejected) == len(train)
    assert not {r.subject for r in used} & {source.subject for source in validation.sources}
    assert not provenance.adaptations


@pytest.mark.parametrize(
    "name", ["a103l.hea", "041s.hea", "mixedsignals.hea", "bidmc04.hea", "monitor_demo.vital"]
)
def test_published_files_need_no_options(published_files, tmp_path, name):
    assert main(["estimate", str(published_files / name), "-o", str(tmp_path / "o.csv")]) == 0
    flags = np.loadtxt(tmp_path / "o.csv", str, delimiter=",", skiprows=1, usecols=3)
    assert np.isin(flags, ["ok", "unfamiliar"]).mean() > 0.7
