"""Accuracy on the validation subjects. Nothing here is fitted on them, except by adaptation."""

from functools import cache

import numpy as np
from common import arguments, by_subject, fit_of, load, show, sources_in, training_set
from devices import DEVICES

import tfbank
from tfbank.study.estimators import shipped_template

ADAPT_S = 60


@cache
def fitted(data, method):
    return tfbank.fit_bank(training_set(data / "train"), method=method)


def methods(data, recordings, sources):
    banks = {"unchanged PPG": None, "template": shipped_template()}
    banks |= {m: fitted(data, m) for m in ("arx", "gradient", "pso", "scheduled")}
    banks["shipped"] = tfbank.load_bank()
    rows = {}
    for name, bank in banks.items():
        waves = [r.ppg if bank is None else bank.estimate(r.ppg, r.fs) for r in recordings]
        scores = [tfbank.score(w, r.pressure, r.fs) for w, r in zip(waves, recordings, strict=True)]
        rows[name] = by_subject(recordings, sources, [score.fit for score in scores])
        for measure in ("r", "shape_error_mmhg"):
            values = [getattr(score, measure) for score in scores]
            rows[name][measure] = by_subject(recordings, sources, values)["all"]
    show("Fit by method and source", rows, 3)


def devices(data, recordings, sources):
    banks = {
        "unchanged PPG": None,
        "pso": fitted(data, "pso"),
        "scheduled": fitted(data, "scheduled"),
        "shipped": tfbank.load_bank(),
    }
    rows = {
        label: {
            name: by_subject(recordings, sources, [fit_of(bank, r, device) for r in recordings])[
                "all"
            ]
            for name, bank in banks.items()
        }
        for label, device in DEVICES.items()
    }
    show("Fit with the PPG through a simulated device", rows)


def transfer(data, recordings, sources):
    train = training_set(data / "train")
    source_of = sources_in(data / "train")
    rows = {}
    for source, target in (("uci", "cinc2015"), ("cinc2015", "uci")):
        chosen = train.subset(r.record for r in train.records if source_of[r.record.name] == source)
        banks = {
            "unchanged PPG": None,
            "pso": tfbank.fit_bank(chosen),
            "scheduled": tfbank.fit_bank(chosen, method="scheduled"),
            "scheduled, 5 copies": tfbank.fit_bank(chosen, method="scheduled", copies=5),
        }
        rows[f"{source} to {target}"] = {
            name: by_subject(recordings, sources, [fit_of(bank, r) for r in recordings])[target]
            for name, bank in banks.items()
        }
    show("Fit when trained on one source and scored on the other", rows)


def adaptation(data, recordings, sources):
    rows = {}
    for name, bank in (
        ("shipped", tfbank.load_bank()),
        ("pso", fitted(data, "pso")),
    ):
        rests = [recording.between(ADAPT_S) for recording in recordings]
        rows[name] = by_subject(recordings, sources, [fit_of(bank, rest) for rest in rests])
        for seconds in (30, ADAPT_S):
            adapted = [_adapted(bank, recording.between(0, seconds)) for recording in recordings]
            fits = list(map(fit_of, adapted, rests))
            rows[f"{name}, adapted on {seconds} s"] = by_subject(recordings, sources, fits) | {
                "refused": sum(tuned is bank for tuned in adapted)
            }
    show(f"Fit after the first {ADAPT_S} s; a refused record keeps the original bank", rows, 2)


def _adapted(bank, recording):
    try:
        return bank.adapt(recording)
    except tfbank.TfbankError:
        return bank


def streaming(data, recordings, sources):
    bank, streamed = tfbank.load_bank(), []
    for recording in recordings:
        stream = bank.stream(recording.fs)
        wave = np.append(stream.push(recording.ppg).pressure, stream.finish().pressure)
        streamed.append(tfbank.score(wave, recording.pressure, recording.fs).fit)
    fits = {"offline": [fit_of(bank, recording) for recording in recordings], "streamed": streamed}
    rows = {name: by_subject(recordings, sources, values) for name, values in fits.items()}
    show("Fit of the shipped bank", rows, 2)


def drift(data, recordings, sources):
    """How much of the error is the two channels' clocks wandering, and not shape."""
    bank = tfbank.load_bank()
    fits = [tfbank.score(bank.estimate(r), r, follow_delay=True).fit for r in recordings]
    show("Fit of the shipped bank along the delay", {"": by_subject(recordings, sources, fits)})


if __name__ == "__main__":
    parts = (methods, devices, transfer, adaptation, streaming, drift)
    folder, chosen = arguments(__doc__, {part.__name__: part for part in parts})
    validation = load(folder / "validation")
    for part in chosen:
        part(folder, *validation)
