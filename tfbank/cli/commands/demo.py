"""Fit, estimate and compare the methods on simulated people. It needs no data."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import tfbank

SUBJECTS = 15
DURATION_S = 60.0


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="tfbank-demo", metavar="DIR", help="default: tfbank-demo"
    )


def run(arguments: Namespace) -> None:
    from tfbank.writing import make_folder

    folder = make_folder(arguments.output)
    *cohort, unseen = tfbank.simulate_cohort(SUBJECTS + 1, duration_s=DURATION_S)
    print(f"1. Fitting a PSO bank to {SUBJECTS} simulated subjects", flush=True)
    bank = tfbank.fit_bank(cohort, progress=True)
    bank.save(folder / "simulated-bank.json")
    print(f"   Wrote {folder / 'simulated-bank.json'}")

    print("\n2. Estimating the pressure of an unseen simulated subject from the PPG")
    _estimate_unseen(bank, unseen, folder / "simulated-estimate.png")

    print("\n3. Comparing every method on the simulated subjects\n", flush=True)
    study = tfbank.compare(cohort, folds=3, orders=range(2, 7), swarm_runs=2, progress=True)
    print(study, flush=True)
    report = tfbank.write_report(study, folder, progress=True)
    print(f"\nOpen the report on the simulated study: {report}")


def _estimate_unseen(bank: "tfbank.Bank", unseen: "tfbank.Recording", image: Path) -> None:
    from tfbank.report.composing import figure_file

    estimate = bank.estimate(unseen)
    for label, wave in (("Unchanged PPG", unseen.ppg), ("PSO bank", estimate.pressure)):
        print(f"   {label:14} {tfbank.score(wave, unseen)}")
    print(
        f"   Flagged: {estimate.unusable.mean():.0%} unusable, {estimate.unfamiliar.mean():.0%} "
        "unlike the pulses that the bank was fitted on"
    )
    with figure_file(image, 2.8, simulated=True) as figure:
        estimate.plot(measured=unseen, start_s=4, stop_s=12, ax=figure.subplots())
    print(f"   Wrote {image}")
