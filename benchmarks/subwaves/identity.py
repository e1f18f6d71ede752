"""Whether subwaves keep their identity, on every paired beat of icu/validation."""

import warnings
from collections import defaultdict

import numpy as np
from common import RATE_HZ, argument_parser, record_beats, show

from decomposition import Comparison, decompose
from decomposition.result import count_jumps

METHODS = ("least-squares", "anchored", "stable")
PARAMETERS = ("height", "time", "width")
FEWEST_ALIKE = 10
GROWTH, SHIFT_S = 0.15, 0.016


def waves(found):
    """Heights, and times and widths in seconds: shape (beats, 3, subwaves)."""
    seconds = np.array([(len(beat) - 1) / RATE_HZ for beat in found.beats]) / found.duration
    return np.stack([found.height, *(seconds[:, None] * x for x in (found.time, found.width))], 1)


def total(parameters, samples):
    height, time, width = parameters[..., None]
    return np.sum(height * np.exp(-2 * ((np.arange(samples) / RATE_HZ - time) / width) ** 2), 0)


def responses(fit, beats):
    """Add a change of one parameter to each real beat: the median share of it that is reported."""
    before = waves(fit(beats))
    changes = GROWTH * before
    changes[:, 1] = SHIFT_S
    shares = np.empty(before.shape[1:])
    for place in np.ndindex(shares.shape):
        own, after = (slice(None), *place), before.copy()
        after[own] += changes[own]
        changed = [
            beat + total(new, len(beat)) - total(old, len(beat))
            for beat, old, new in zip(beats, before, after, strict=True)
        ]
        shares[place] = np.nanmedian((waves(fit(changed)) - before)[own] / changes[own])
    return 100 * shares


def jumps(fits):
    """The percentage in all records, and in the worst."""
    jumped, alike = np.array([count_jumps(found) for found in fits]).T
    worst = (jumped[alike >= FEWEST_ALIKE] / alike[alike >= FEWEST_ALIKE]).max()
    return f"{100 * jumped.sum() / alike.sum():.1f} ({100 * worst:.0f})"


def judge(records, n_waves, method):
    def fit(beats):
        return decompose(beats, n_waves, fs=RATE_HZ, method=method)

    ours, theirs, ppg = (
        [fit(getattr(record, side)) for record in records]
        for side in ("estimated", "measured", "ppg")
    )
    people, matched = defaultdict(list), []
    for record, *sides in zip(records, ours, theirs, strict=True):
        people[record.subject].append([np.median(waves(side), axis=0).ravel() for side in sides])
        matched.append(Comparison(estimated=sides[0], measured=sides[1]).matched_share)
    estimated, measured = np.array([np.mean(own, 0) for own in people.values()]).transpose(1, 2, 0)
    r = [np.corrcoef(a, b)[0, 1] for a, b in zip(estimated, measured, strict=True)]
    index = measured[1] / measured[0]
    shares = responses(fit, [beat for record in records for beat in record.measured[::40]])
    name = {"Gaussians": n_waves, "Method": method}
    identity = {
        "MAE (%)": f"{np.mean([found.mae.mean() for found in theirs]):.2f}",
        "Jumps (%)": jumps(theirs),
        "Matched (%)": f"{100 * np.mean(matched):.1f}",
        "Median r (least)": f"{np.median(r):.2f} ({min(r):.2f})",
        "Index bias": f"{np.mean(estimated[1] / estimated[0] - index):+.2f}",
        "PPG: MAE (%)": f"{np.mean([found.mae.mean() for found in ppg]):.2f}",
        "PPG: jumps (%)": jumps(ppg),
    }
    cost = {
        f"{parameter.capitalize()}s (%)": ", ".join(f"{share:.0f}" for share in row)
        for parameter, row in zip(PARAMETERS, shares, strict=True)
    }
    return name | identity, name | cost | {"SD of the index": f"{index.std(ddof=1):.2f}"}


def main():
    parser = argument_parser(__doc__)
    parser.add_argument("--folder", default="validation", help="within icu (default: validation)")
    arguments = parser.parse_args()
    records = list(record_beats(arguments.data / "icu" / arguments.folder))
    with warnings.catch_warnings(action="ignore"):  # of the jumps that are being counted
        rows = [judge(records, n_waves, method) for n_waves in (3, 5) for method in METHODS]
    pairs, people = sum(len(r.measured) for r in records), len({r.subject for r in records})
    show(f"{pairs:,} pairs of {len(records)} records and {people} subjects", [r[0] for r in rows])
    show("The share of a known change that is reported, by subwave", [r[1] for r in rows])


if __name__ == "__main__":
    main()
