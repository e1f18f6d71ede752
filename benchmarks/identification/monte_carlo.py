"""On seeded, simulated systems: how often do the intervals cover, and is the delay found?"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import tfbank

LENGTHS = (500, 900, 1400)
FREQUENCIES = np.linspace(0.01, 0.45, 12)
LONGEST_DELAY = 30
SPARE_ORDERS = 2


def system(rng):
    """One to four poles within radius 0.95, and one to three numerator terms."""
    count = rng.integers(1, 5)
    pairs = rng.uniform(0.5, 0.95, count // 2) * np.exp(1j * rng.uniform(0.1, 2.5, count // 2))
    poles = [*pairs, *pairs.conj(), *rng.uniform(-0.5, 0.95, count % 2)]
    numerator = rng.normal(size=rng.integers(1, 4))
    numerator[0] += np.copysign(0.3, numerator[0])  # or the delay would be ill defined
    return numerator, np.poly(poles).real


def coloured(rng, denominator, samples):
    return signal.lfilter([1], denominator, rng.normal(size=samples + 300))[300:]


def experiments(rng, numerator, denominator):
    """Each has its own offsets and initial state. The noise is 20% to 60% of the output."""
    input_colour, size = [1, -rng.uniform(0, 0.8)], rng.uniform(0.2, 0.6)
    peak = rng.uniform(0.6, 0.95) * np.exp(1j * rng.uniform(0, 1.5))
    noise_colour = np.poly([peak, peak.conjugate()] if rng.random() < 0.5 else [abs(peak)]).real
    inputs, outputs = [], []
    for samples in LENGTHS:
        u = coloured(rng, input_colour, samples + 300)
        y = signal.lfilter(numerator, denominator, u)[300:]
        noise = coloured(rng, noise_colour, samples)
        inputs.append(u[300:] + rng.normal(0, 5))
        outputs.append(y + y.std() * (size * noise / noise.std() + rng.normal(0, 10)))
    return inputs, outputs


def trial(seed, case):
    rng = np.random.default_rng(seed)
    numerator, denominator = system(rng)
    delay = int(rng.integers(0, LONGEST_DELAY + 1))
    delayed = np.pad(numerator, (delay, 0))
    inputs, outputs = experiments(rng, delayed, denominator)
    order = np.array([len(denominator) - 1, len(numerator)]) + SPARE_ORDERS * (case == "overfitted")
    if case == "gaps":
        for y in outputs:
            y[rng.random(len(y)) < 0.08] = np.nan
    found = tfbank.identify(inputs, outputs, order=tuple(order), delay="auto", seed=seed)

    truth = signal.freqz(delayed, denominator, FREQUENCIES, fs=1)[1]
    low, high = found.gain_interval(FREQUENCIES)
    early, late = found.phase_interval(FREQUENCIES)
    off = np.angle(truth * np.exp(-0.5j * (early + late)))
    row = {
        "gain covered": np.mean((low <= abs(truth)) & (abs(truth) <= high)),
        "phase covered": np.mean(abs(off) <= (late - early) / 2),
        "coefficients covered": np.nan,
        "delay found": found.delay == delay,
        "warned": bool(found.notes),
        "independence rejected at 5%": found.validate().independence_p < 0.05,
    }
    if case != "overfitted" and found.delay == delay:
        table = found.to_frame()
        errors = table["value"] - np.append(numerator, denominator[1:])
        row["coefficients covered"] = np.mean(abs(errors) <= 1.96 * table["standard_error"])
    return row


if __name__ == "__main__":
    cases = ("plain", "gaps", "overfitted")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases[:1])
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", tfbank.TfbankWarning)
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.systems)
    shares = {case: pd.DataFrame([trial(n, case) for n in seeds]).mean() for case in chosen.cases}
    print(f"Percent, over {chosen.systems} simulated systems; the intervals are 95% ones")
    print((100 * pd.DataFrame(shares)).round(1))
