"""The two baselines. One keeps the PPG's shape and learns nothing; the other does the opposite."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

from tfbank.arrays import Floats
from tfbank.bank.codec import decode
from tfbank.estimation.analysed import AnalysedPpg, as_analysed
from tfbank.models.template import Template
from tfbank.parallel import Workers
from tfbank.recording import Recording
from tfbank.training.reduction import read_training_set
from tfbank.training.template import fit_template

SHIPPED_FILE = "template.json"


class UnchangedPpg:
    """The PPG as its own estimate."""

    def fit(self, recordings: Sequence[Recording]) -> "UnchangedPpg":
        return self

    def estimate(self, ppg: Floats, fs: float) -> Floats:
        return ppg


@dataclass(frozen=True)
class TemplateEstimator:
    """A template, with credit for its data if it was saved."""

    template: Template
    credit: str = ""

    def estimate(self, ppg: Floats | AnalysedPpg, fs: float) -> Floats:
        return as_analysed(ppg, fs, None).waveform(self.template.respond)


class TemplateMethod:
    """The training subjects' average pressure beat for the heart rate."""

    def fit(self, recordings: Sequence[Recording]) -> TemplateEstimator:
        training = read_training_set(recordings, invert=None, workers=Workers())
        return TemplateEstimator(fit_template(training))


def shipped_template() -> TemplateEstimator:
    """The template of the intensive-care training set, for studies that fit nothing."""
    text = (resources.files("tfbank.methods") / SHIPPED_FILE).read_text(encoding="utf-8")
    shipped: TemplateEstimator = decode(TemplateEstimator, json.loads(text), SHIPPED_FILE)
    return shipped
