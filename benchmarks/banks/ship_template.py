"""Fit the template that ships with tfbank: see `make shipped-template`."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from tfbank import study
from tfbank.bank.storage import encode
from tfbank.readers import read_recordings
from tfbank.study.estimators import SHIPPED_FILE, TemplateEstimator, TemplateMethod
from tfbank.writing import write_text

DECIMALS = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="+", metavar="FILE_OR_FOLDER")
    parser.add_argument("--credit", required=True, help="an acknowledgement of the data")
    parser.add_argument("-o", "--output", default=Path(study.__file__).with_name(SHIPPED_FILE))
    arguments = parser.parse_args()
    exact = TemplateMethod().fit(read_recordings(arguments.data)).template
    rounded = replace(
        exact, intervals_s=exact.intervals_s.round(DECIMALS), beats=exact.beats.round(DECIMALS)
    )
    text = json.dumps(encode(TemplateEstimator(rounded, arguments.credit)))
    write_text(arguments.output, text.replace("], ", "],\n") + "\n")


if __name__ == "__main__":
    main()
