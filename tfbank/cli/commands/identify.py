"""Identify a transfer function between any two columns, with its uncertainty."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import tfbank
from tfbank.cli import options as fitting_options
from tfbank.cli import options as reading_options
from tfbank.cli.options import given
from tfbank.training.fit_options import count_or, order_or_auto

if TYPE_CHECKING:
    from tfbank.identification.identified import Identification

_OPTIONS = (
    *("method", "order", "orders", "criterion", "correlated_residuals"),
    *("delay", "max_delay", "detrend", "seed", "max_radius", "refine", "max_samples"),
)
MOST_SAMPLES = 150_000  # which keeps the command under 1 GB


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a table or other file for each experiment")
    add("-u", "--u", default="u", metavar="COLUMN", help="the input, by name or index (default: u)")
    add("-y", "--y", default="y", metavar="COLUMN", help="the output, likewise (default: y)")
    add("-o", "--output", metavar="OUT.csv", help="write the coefficients and standard errors")
    add("--plot", metavar="IMAGE", help="draw the simulation, responses and residual tests")
    add("--validate", nargs="+", metavar="FILE", help="judge the model on these experiments")
    add = parser.add_argument_group("model").add_argument
    add("--method", metavar="NAME", help="pso, gradient, arx, paper or random (default: pso)")
    add("--order", type=order_or_auto, metavar="N", help="1 to 12; NA,NB; or auto (default: 6)")
    add("--orders", type=fitting_options.span, metavar="LOW-HIGH", help="the range for auto")
    add("--criterion", metavar="NAME", help="aic, fpe, mdl, held_out or spread (default: aic)")
    add("--correlated-residuals", action="store_true", help="count only independent samples")
    add("--delay", type=count_or("auto"), metavar="N", help="samples, + or -, or auto (default: 0)")
    add("--max-delay", type=int, metavar="N", help="the most samples that auto considers")
    add(
        "--detrend",
        type=int,
        nargs="?",
        const=1,
        metavar="DEGREE",
        help="remove a drift of the output: a line, or a polynomial of this degree",
    )
    add("--seed", type=int, metavar="N", help="fixes the swarm (default: 0)")
    add("--max-radius", type=float, metavar="R", help="of the poles (default: 0.995)")
    add("--no-refine", dest="refine", action="store_false", help="stop after the spectral search")
    add(
        "--max-samples",
        type=int,
        default=MOST_SAMPLES,
        metavar="N",
        help=f"of longer data, use only so many, in even stretches (default: {MOST_SAMPLES})",
    )
    add = parser.add_argument_group("reading (needed only where a file is ambiguous)").add_argument
    add("--fs", type=float, metavar="HZ", help="the sampling rate (default: the file's, or 1)")
    add("--time", metavar="COLUMN", help="a table's time column, or 'none'")
    add("--time-unit", metavar="UNIT", help="its unit: s, ms, us, ns, min, h, d")
    add("--sheet", help="a workbook's sheet, or a LabChart block")
    fitting_options.add_swarm(parser)


def run(arguments: Namespace) -> None:
    from tfbank.cli.runner import check_files
    from tfbank.readers import ReadOptions
    from tfbank.readers.reading import read_experiments
    from tfbank.writing import write_table

    files, count = [*arguments.files, *(arguments.validate or ())], len(arguments.files)
    check_files(arguments.output, arguments.plot, reading_options.input_files(*files))
    reading = ReadOptions(**given(arguments, "time", "time_unit", "sheet"))
    inputs, outputs, fs = read_experiments(files, arguments.u, arguments.y, reading, arguments.fs)
    if fs is None:
        print("No rate is stated, so a sample counts as 1 s. Give one with --fs.\n")
        fs = 1.0
    options, swarm = given(arguments, *_OPTIONS), fitting_options.swarm(arguments)
    found = tfbank.identify(inputs[:count], outputs[:count], fs=fs, swarm=swarm, **options)
    unseen = (inputs[count:], outputs[count:]) if arguments.validate else ()
    validation, table = found.validate(*unseen), found.to_frame()
    _print_model(found)
    print(f"\n{table.to_string(float_format='{:.6g}'.format, index_names=False)}")
    print(f"\n{validation}\n  on the {'--validate files' if unseen else 'fitted data'}")
    if arguments.output is not None:
        write_table(arguments.output, ["coefficient", *table], table.itertuples())
    if arguments.plot is not None:
        from tfbank.report.figures import save_identification

        save_identification(found, validation, arguments.plot)


def _print_model(found: Identification) -> None:
    import numpy as np

    from tfbank.identification.orders import order_table

    function, nyquist_hz = found.function, found.function.fs / 2
    print(found)
    poles = sorted((pole for pole in function.poles if pole.imag >= 0), key=np.angle)
    listed = (f"{abs(p):.3f} at {abs(np.angle(p)) / np.pi * nyquist_hz:.3g} Hz" for p in poles)
    print(f"\nPoles: {', '.join(listed) or 'none'}")
    if function.stable:
        gain = function.frequency_response(0)[0].real
        margin = found.gain_interval(0)[1][0] - abs(gain)
        print(f"Steady gain: {gain:.4g} (95% interval {gain - margin:.4g} to {gain + margin:.4g})")
    if found.order_selection:
        print(f"\n{order_table(found.order_selection)}")
