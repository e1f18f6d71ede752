"""Refit the constants that came from data, and show each beside the value in the source.

A refit comes near the source's values, and does not equal them. Those that a saved bank's meaning
rests on can change only with the bank format.
"""

from unittest import mock

import hard_cases
import numpy as np
import statsmodels.api as sm
from common import arguments, show

import tfbank
from tfbank.analysis import landmarks
from tfbank.cuff import correction, correction_fit
from tfbank.models import expected_error, features
from tfbank.signals import polarity, upstrokes
from tfbank.signals.conditioning import condition
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.pairing import pair

EXCERPTS, SIMULATED_PEOPLE, TRAINS = 4, 30, 200


def one_record_each(data):
    cohort = tfbank.read_recordings(data / "train")
    return [source.read() for source in {s.subject: s for s in cohort.sources}.values()]


def polarity_weights(data):
    """A logistic regression of the way up on the cues, which all change sign with the PPG."""
    rng, rows = np.random.default_rng(0), []
    size = int(polarity.EXCERPT_S * RATE_HZ)
    for person in [*one_record_each(data), *tfbank.simulate_cohort(SIMULATED_PEOPLE)]:
        ppg = condition(person.ppg, person.fs).wave
        for sensor in hard_cases.SENSORS.values():
            wave = sensor(ppg, rng)
            starts = rng.integers(size, len(wave) - size, EXCERPTS)
            found, rhythmic = polarity.cues([wave[n : n + size] for n in starts], RATE_HZ)
            rows.extend(found[rhythmic])
    cues, given = np.array(rows), polarity.CUE_WEIGHTS
    upright = np.repeat([1, 0], len(cues))
    fitted = sm.Logit(upright, np.vstack([cues, -cues])).fit(disp=False).params
    fitted *= sum(given.values()) / fitted.sum()  # the limits of a verdict fix the scale
    table = {
        name: dict(zip(given, weights, strict=True)) | {"right": np.mean(cues @ weights > 0)}
        for name, weights in (("source", list(given.values())), ("refitted", fitted))
    }
    show(f"polarity.CUE_WEIGHTS, on {len(cues):,} excerpts behind simulated sensors", table, 3)


def dicrotic_cues(data):
    """Each cue's mean and SD over the doubtful second waves of simulated trains of each kind."""
    table = {}
    for column, kind in enumerate(("dicrotic", "alternating", "bigeminy")):
        with mock.patch.object(
            upstrokes, "_log_odds_of_dicrotic", wraps=upstrokes._log_odds_of_dicrotic
        ) as judged:
            for seed in range(TRAINS):
                wave, _ = hard_cases.rhythm(kind, np.random.default_rng([2, seed]))
                upstrokes.find_upstrokes(wave)
        for name, given in upstrokes.CUES.items():
            values = np.concatenate([call.args[0][name] for call in judged.call_args_list])
            table[f"{kind}, {name}"] = {
                "source mean": given[column][0],
                "refitted mean": values.mean(),
                "source SD": given[column][1],
                "refitted SD": values.std(),
            }
    show(f"upstrokes.CUES, on {TRAINS} simulated trains of each kind", table, 3)


def typical_values(data):
    """Medians over the training subjects."""
    rows, shapes = [], []
    for person in one_record_each(data):
        try:
            beats, found = pair(person).pulse.beats, tfbank.analyse_pulses(person)
        except tfbank.TfbankError:
            continue
        interval_s, marks = 60 / found.summary["rate_bpm"], found.average_beat.landmarks_s
        mean = found.average_beat.mean
        shapes.append(shape := (mean - mean.min()) / np.ptp(mean))
        unsteady = (
            np.log(beats.intervals / beats.usual_intervals),
            np.log(beats.amplitudes / beats.usual_amplitudes),
            beats.deviations,
        )
        floors = [floor for floor, _ in features.UNSTEADINESS.values()]
        rows.append(
            [
                np.log(interval_s),
                *np.add(floors, np.average(np.abs(unsteady), axis=1, weights=beats.trust)),
                found.summary["form_factor"],
                np.mean(4 * shape * (1 - shape)),
                marks["notch"] / np.sqrt(interval_s),
                marks["second_peak"] / marks["notch"],
            ]
        )
    given = {
        "features.TYPICAL_LOG_INTERVAL": features.TYPICAL_LOG_INTERVAL,
        **{f"features.UNSTEADINESS, {k}": v for k, (_, v) in features.UNSTEADINESS.items()},
        "correction.TYPICAL_FORM_FACTOR": correction.TYPICAL_FORM_FACTOR,
        "correction_fit.MEAN_OF_A_BEND": correction_fit.MEAN_OF_A_BEND,
        "landmarks.USUAL_BEND": landmarks.USUAL_BEND[0],
        "landmarks.USUAL_SHOULDER": landmarks.USUAL_SHOULDER[0],
        "expected_error.UNRELATED_HALF_WIDTH": expected_error.UNRELATED_HALF_WIDTH,
    }
    unrelated = [np.abs(s - np.random.default_rng(0).permutation(s)) for s in shapes]
    fitted = [*np.nanmedian(rows, axis=0), np.quantile(unrelated, expected_error.COVERAGE)]
    table = {
        name: {"source": value, "refitted": refitted}
        for (name, value), refitted in zip(given.items(), fitted, strict=True)
    }
    show(f"Typical values of {len(rows)} training subjects", table, 3)


if __name__ == "__main__":
    parts = {"polarity": polarity_weights, "dicrotic": dicrotic_cues, "typical": typical_values}
    folder, chosen = arguments(__doc__, parts)
    for part in chosen:
        part(folder)
