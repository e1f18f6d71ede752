"""What a bank says of its own error, and what a cuff adds, against the measured pressure."""

from zlib import crc32

import numpy as np

from tfbank.bank.bank import Bank
from tfbank.estimation.analysed import AnalysedPpg
from tfbank.estimation.checks import band_coverage, cuff_gains
from tfbank.estimation.estimate import Estimate
from tfbank.metrics import Score, score
from tfbank.recording import Recording

CHECKS = ("expected_fit", "coverage", "band_width", "exact_cuff_gain", "realistic_cuff_gain")
LONGEST_S = 1200.0  # of a record; one reading says little about the hours after it


def check_bank(
    bank: Bank, recording: Recording, ppg: AnalysedPpg, estimate: Estimate, scored: Score, seed: int
) -> dict[str, float]:
    """`CHECKS`, with one delay for the record. A long one is checked around its middle window."""
    long = recording.duration_s > LONGEST_S
    if long:
        start_s = max(scored.start_s[len(scored.start_s) // 2] - LONGEST_S / 2, 0)
        recording = recording.between(start_s, start_s + LONGEST_S)
        ppg = AnalysedPpg(recording.ppg, recording.fs, ppg.inverted)
        estimate = bank.estimate(ppg)
    if long or np.ptp(scored.window_delays_s):
        scored = score(estimate, recording)
    measured = recording.pressure
    assert measured is not None
    assert estimate.mean_expected_fit is not None
    share, width = band_coverage(estimate, measured, scored)
    rng = np.random.default_rng([seed, crc32(ascii(recording.name).encode())])
    gains = cuff_gains(
        lambda cuff: bank.estimate(ppg, calibration=cuff), estimate, measured, scored, rng
    )
    return dict(zip(CHECKS, (estimate.mean_expected_fit, 100 * share, width, *gains), strict=True))
