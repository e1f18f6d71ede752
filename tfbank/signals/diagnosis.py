"""Naming what is wrong with a recording that yields no usable beats."""

import numpy as np
from scipy import signal

from tfbank.arrays import Floats
from tfbank.errors import TfbankError
from tfbank.recording import MMHG, Recording
from tfbank.signals.conditioning import LOW_PASS_HZ, bridge
from tfbank.signals.flags import BeatTable, Flag, describe_counts
from tfbank.signals.pulse import standardised

SHORTEST_S = 2.0
POSSIBLE_BPM = (24, 250)
LEAST_USABLE_SHARE = 0.1
# An irregular pulse is still a pulse, and a flush has its own flag.
PULSING = (Flag.OK, Flag.UNFAMILIAR, Flag.ECTOPIC, Flag.PRESSURE_ARTEFACT)
TRUSTED_SHARE = 0.8
MOST_SAMPLES, PART_SAMPLES, MOST_PARTS = 1 << 20, 4000, 50
ARTERIAL_MMHG, LEAST_SWING_MMHG, ARTERIAL_SHARE = (20, 260), 8.0, 0.25
SPECTRUM_SAMPLES = 4096
PEAK_WIDTH, CLEAR_PEAK_SHARE, FUNDAMENTAL_SHARE = 0.15, 0.3, 0.2
FEWEST_CYCLES, HIGHEST_BIN_SHARE = 4, 0.4
SWAPPED_NOTE = (
    "The channels look swapped: the PPG has the values of a pressure in mmHg and the pressure has "
    "not. Name them with --ppg and --pressure or, if they are right, convert the pressure to mmHg."
)


def check_duration(samples: int, fs: float) -> None:
    """Refuse a PPG too short to hold a beat."""
    if samples < SHORTEST_S * fs:
        raise TfbankError(
            f"The signal is too short: {samples} samples at {fs:g} Hz last {samples / fs:.2g} s. "
            f"Give at least {SHORTEST_S:g} s, or check the rate (--fs)."
        )


def pulse_problem(ppg: Floats, fs: float, beats: BeatTable, name: str = "PPG") -> str | None:
    """Why the beats of this signal cannot be a pulse, with the remedy; None if they can."""
    pulsing = np.isin(beats.flags, PULSING)
    usable_share = float(pulsing.mean()) if len(beats) else 0.0
    # At an impossible rate, every second pulse can pass for a fast beat.
    if (
        usable_share > TRUSTED_SHARE
        and np.median(beats.stop_s - beats.start_s) > 120 / POSSIBLE_BPM[1]
    ):
        return None
    excerpt = ppg[np.argmax(np.isfinite(ppg)) :][:MOST_SAMPLES]
    if np.isnan(excerpt[0]):
        return f"The {name} has no pulse: every sample is missing. Check the channel."
    if not np.fmax.reduce(ppg) > np.fmin.reduce(ppg):
        return f"The {name} has no pulse: it is a flat line. Check the sensor and the channel."
    hopeless = usable_share <= LEAST_USABLE_SHARE
    rhythm_bpm = _strongest_rhythm_bpm(standardised(excerpt), fs)
    # While some beats are good, a slow rhythm is only breathing and a very fast one only hum.
    too_fast = POSSIBLE_BPM[1] < rhythm_bpm < (np.inf if hopeless else 60 * LOW_PASS_HZ)
    overdue = hopeless or np.mean(beats.flags == Flag.NO_PULSE) > 0.5
    if too_fast or (overdue and rhythm_bpm < POSSIBLE_BPM[0]):
        return (
            f"At {fs:g} Hz the {name} repeats {rhythm_bpm:.0f} times a minute: an impossible "
            "pulse. Check the rate (--fs), the time unit (--time-unit) and the channel."
        )
    if not hopeless:
        return None
    return (
        f"The {name} has almost no usable pulse (beats: {describe_counts(beats.counts())}). "
        "Check the sensor, the channel, the rate (--fs) and which way up it is (--invert)."
    )


def looks_like_mmhg(values: Floats) -> bool:
    """Whether a fair part of a channel has the range of an arterial pressure in mmHg."""
    values = values[:: 1 + len(values) // MOST_SAMPLES]
    known = values[np.isfinite(values)]
    if not len(known):
        return False
    parts = int(np.clip(len(known) // PART_SAMPLES, 1, MOST_PARTS))
    low, high = np.transpose([np.percentile(p, [20, 90]) for p in np.array_split(known, parts)])
    arterial = (
        (low > ARTERIAL_MMHG[0]) & (high < ARTERIAL_MMHG[1]) & (high - low > LEAST_SWING_MMHG)
    )
    return bool(arterial.mean() >= ARTERIAL_SHARE)


def looks_swapped(recording: Recording) -> bool:
    """Whether the PPG looks like a pressure while the pressure looks like a pulse but not one."""
    pressure = recording.pressure
    return (
        pressure is not None
        and recording.pressure_unit == MMHG
        and looks_like_mmhg(recording.ppg)
        and not looks_like_mmhg(pressure)
        and bool(np.fmax.reduce(pressure) > np.fmin.reduce(pressure))
    )


def _strongest_rhythm_bpm(wave: Floats, fs: float) -> float:
    """The rate of a clear peak in the spectrum; NaN for noise or drift."""
    wave = bridge(wave, np.isnan(wave))
    hertz, power = signal.welch(
        wave, fs, nperseg=min(len(wave), SPECTRUM_SAMPLES), detrend="linear"
    )

    def near(index: int) -> float:
        low, high = int((1 - PEAK_WIDTH) * index), int((1 + PEAK_WIDTH) * index)
        return float(power[max(low, 1) : high + 2].sum())

    peak = int(power.argmax())
    resolved = FEWEST_CYCLES <= peak < HIGHEST_BIN_SHARE * len(power)
    if not (resolved and near(peak) > CLEAR_PEAK_SHARE * power.sum()):
        return np.nan
    # With a strong dicrotic wave, the second harmonic can be the highest peak.
    return 60 * float(hertz[peak]) / (2 if near(peak // 2) > FUNDAMENTAL_SHARE * near(peak) else 1)
