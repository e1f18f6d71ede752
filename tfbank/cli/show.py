"""Describe a bank: its data, functions and warnings."""

from argparse import ArgumentParser, Namespace

import tfbank


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bank", nargs="?", metavar="BANK.json", help="default: the shipped bank")


def run(arguments: Namespace) -> None:
    print(tfbank.load_bank(arguments.bank))
