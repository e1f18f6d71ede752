"""Model each beat as a sum of subwaves; with --bank, compare estimated with measured."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import tfbank
from tfbank.cli import calibration_options, options, reading_options
from tfbank.errors import TfbankError, warn

if TYPE_CHECKING:
    from decomposition import Decomposition

_MODEL_OPTIONS = ("n_waves", "basis", "polarity", "method", "max_evaluations", "target_mae", "seed")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("-o", "--output", required=True, metavar="OUT.csv")
    parser.add_argument(
        "--signal", choices=("pressure", "ppg"), default="pressure", help="default: pressure"
    )
    parser.add_argument(
        "--bank",
        nargs="?",
        const="",
        metavar="BANK.json",
        help="compare this bank's estimate with the measured pressure; alone, the shipped bank's",
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="threads (default: all cores)")
    model = parser.add_argument_group("model")
    model.add_argument("--waves", dest="n_waves", type=int, metavar="N", help="default: 3")
    model.add_argument(
        "--basis", help="gaussian (default), lognormal, rayleigh, double-exponential"
    )
    model.add_argument("--polarity", metavar="SIGNS", help="such as ++- (default: all +)")
    model.add_argument("--baseline", help="minimum (default), feet or zero")
    model.add_argument(
        "--method",
        help="least-squares (default), anchored, adaptive (Wang 2013), or a search of Liu 2014: "
        "two-stage-pso, mpso, dms-pso, nelder-mead",
    )
    model.add_argument("--max-evaluations", type=int, metavar="N", help="a search's budget")
    model.add_argument("--target-mae", type=float, metavar="PERCENT", help="where a search stops")
    model.add_argument("--seed", type=int, metavar="N", help="fixes a search (default: 0)")
    model.add_argument("--max-weight", type=int, metavar="N", help="for adaptive (default: 100)")
    calibration_options.add_calibration(parser)
    reading_options.add_reading(parser)


def run(arguments: Namespace) -> None:
    from tfbank.writing import check_output

    inputs = reading_options.input_files(
        arguments.file, arguments.bank or None, arguments.calibration
    )
    check_output(arguments.output, inputs)
    if arguments.bank is None:
        _decompose_one(arguments)
    else:
        _compare(arguments)
    print(f"Wrote {arguments.output}")


def _decompose_one(arguments: Namespace) -> None:
    from tfbank.cli.tables import write_beats
    from tfbank.readers import ReadOptions, read_signal
    from tfbank.signals.diagnosis import looks_like_mmhg

    if calibration_options.calibration(arguments) is not None:
        raise TfbankError("A calibration applies only to an estimate. Add --bank, or leave it out.")
    signal = arguments.signal
    values, fs, _ = read_signal(
        arguments.file, signal, ReadOptions(**reading_options.reading(arguments))
    )
    in_mmhg = looks_like_mmhg(values)
    if in_mmhg != (signal == "pressure"):
        reading_options.warn_if_swapped(arguments)
    invert = arguments.invert if signal == "ppg" else None
    cut = tfbank.cut_beats(values, fs, kind=signal, invert=invert)
    unit = "mmHg" if signal == "pressure" and in_mmhg else "a.u."
    result = _decompose(arguments, cut.beats, fs=cut.fs, unit=unit)
    write_beats(arguments.output, cut.table, result.table())
    print(
        f"Fitted {result.ok.sum()} of {len(cut.table)} beats; "
        f"mean absolute error {result.mae[result.ok].mean():.2f}% of the amplitude"
    )


def _compare(arguments: Namespace) -> None:
    from decomposition import Comparison
    from tfbank.cli.tables import write_beats
    from tfbank.signals.diagnosis import SWAPPED_NOTE, looks_swapped

    if arguments.signal == "ppg":
        raise TfbankError("--bank compares pressures. Leave out --signal ppg, or --bank.")
    if arguments.method == "adaptive":
        raise TfbankError(
            "The adaptive method may give the two beats different numbers of subwaves. "
            "With --bank, use --method anchored --waves 4 or 5."
        )
    bank = tfbank.load_bank(arguments.bank or None)
    recording = tfbank.read_recording(arguments.file, **reading_options.reading(arguments))
    if recording.pressure is None:
        raise TfbankError("There is no pressure channel to compare with. Name it with --pressure.")
    if looks_swapped(recording):
        warn(SWAPPED_NOTE)
    estimate = bank.estimate(
        recording.ppg,
        recording.fs,
        calibration=calibration_options.calibration(arguments),
        invert=arguments.invert,
    )
    pairs = tfbank.pair_beats(estimate, recording.pressure)
    if not pairs.estimated:
        raise TfbankError("No beat is clean in both channels. Look at them with `tfbank inspect`.")
    comparison = Comparison(
        estimated=_decompose(arguments, pairs.estimated, fs=pairs.fs, unit=pairs.unit),
        measured=_decompose(arguments, pairs.measured, fs=pairs.fs, unit=pairs.unit),
    )
    write_beats(arguments.output, pairs.table, comparison.table())
    print(f"Paired {len(comparison)} of {len(pairs.table)} beats. Estimated minus measured:")
    print(comparison.summary().reset_index().to_string(index=False, float_format="{:.3f}".format))


def _decompose(arguments: Namespace, beats: Any, **scale: Any) -> "Decomposition":
    from decomposition import decompose, decompose_adaptive

    shared = scale | options.given(arguments, "baseline")
    shared["workers"] = None if arguments.jobs == -1 else arguments.jobs
    model = options.given(arguments, *_MODEL_OPTIONS)
    if arguments.method != "adaptive":
        if arguments.max_weight is not None:
            raise TfbankError("--max-weight needs --method adaptive. Add that, or leave it out.")
        return decompose(beats, **model, **shared)
    if len(model) > 1:
        raise TfbankError(
            "The adaptive method chooses its own model. Give it only --max-weight and --baseline."
        )
    return decompose_adaptive(beats, **options.given(arguments, "max_weight"), **shared)
