"""Describe a bank: its data, functions and warnings."""

from argparse import ArgumentParser, Namespace

import tfbank


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "bank", nargs="?", metavar="BANK.json", help="a saved bank, or 'shipped' (default)"
    )
    parser.add_argument("--plot", metavar="IMAGE", help="draw its centres, Bode plots and poles")


def run(arguments: Namespace) -> None:
    bank = tfbank.load_bank(arguments.bank)
    if arguments.plot is not None:
        from tfbank.report import figures
        from tfbank.report.composing import check_image

        check_image(arguments.plot, [arguments.bank])
        figures.save_bank(bank, arguments.plot)
    print(bank)
