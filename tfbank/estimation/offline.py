"""Estimating a whole recording, in overlapping blocks so that memory does not grow with it."""

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import as_signal
from tfbank.clustering.clusters import Clusters
from tfbank.errors import warn
from tfbank.estimation.calibration import (
    Calibration,
    calibrated,
    check_calibration,
    timing_notes,
    unit_of,
)
from tfbank.estimation.core import estimate_stretch
from tfbank.estimation.estimate import Estimate
from tfbank.models import Model
from tfbank.parallel import single_threaded_blas
from tfbank.recording import check_rate, check_size
from tfbank.signals.diagnosis import check_duration, pulse_problem
from tfbank.signals.flags import BeatTable
from tfbank.signals.polarity import INVERTED_NOTE, is_inverted

BLOCK_S = 1200
MARGIN_S = 60  # further than any average over beats reaches, so that blocks meet without a seam


def estimate_recording(
    model: Model,
    clusters: Clusters,
    ppg: ArrayLike,
    fs: float,
    *,
    calibration: Calibration | None,
    invert: bool | None,
) -> Estimate:
    """See `Bank.estimate`."""
    raw, fs = as_signal(ppg, "ppg"), check_rate(fs)
    check_size(len(raw))
    check_duration(len(raw), fs)
    check_calibration(calibration)
    inverted = is_inverted(raw, fs, invert)

    pressure, flags = np.empty(len(raw)), np.empty(len(raw), np.uint8)
    starts_s, stops_s, beat_flags, memberships = [], [], [], []
    block, margin = round(BLOCK_S * fs), round(MARGIN_S * fs)
    for start in range(0, len(raw), block):
        first, stop = max(start - margin, 0), min(start + block, len(raw))
        with single_threaded_blas():
            part = estimate_stretch(
                model, clusters, raw[first : stop + margin], fs, inverted=inverted
            )
        own = slice(start - first, stop - first)
        pressure[start:stop] = calibrated(part.shape[own], start, fs, calibration)
        flags[start:stop] = part.flags[own]
        own_beats = slice(*np.searchsorted(part.beats.start_s, [own.start / fs, own.stop / fs]))
        starts_s.append(first / fs + part.beats.start_s[own_beats])
        stops_s.append(first / fs + part.beats.stop_s[own_beats])
        beat_flags.append(part.beats.flags[own_beats])
        memberships.append(part.memberships[own_beats])

    beats = BeatTable(
        start_s=np.concatenate(starts_s),
        stop_s=np.concatenate(stops_s),
        flags=np.concatenate(beat_flags),
    )
    problem = pulse_problem(raw, fs, beats)
    notes = [problem] if problem else [INVERTED_NOTE] * (inverted and invert is None)
    notes += timing_notes(calibration, len(raw) / fs)
    for note in notes:
        warn(note)
    return Estimate(
        pressure=pressure,
        unit=unit_of(calibration),
        flags=flags,
        fs=fs,
        beats=beats,
        memberships=np.concatenate(memberships),
        notes=tuple(notes),
    )
