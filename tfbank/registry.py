"""The one table of built-in methods, which fitting, studies, plots and `--help` all read.

Their code is named and not imported, so that reading the table loads no NumPy.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

# Okabe and Ito's colours, which suit colour-blind readers.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, GREY = "#56B4E9", "#D55E00", "#888888"
GIVEN_LINES = (("#7B3294", "-"), ("#8C510A", "--"), ("#01665E", "-."), ("#B8A000", "-"))

PPG, TEMPLATE = "ppg", "template"
BASELINES = (PPG, TEMPLATE)
PAPER_METHOD, ARX, GRADIENT = "pso", "arx", "gradient"
PAPER_CONTRAST = (PAPER_METHOD, ARX)
FOLDS, SWARM_RUNS = 5, 5  # a study's defaults
SHIPPED = "shipped"


def names_shipped_bank(path: str | os.PathLike[str] | None) -> bool:
    """No path does, and so does the word "shipped", unless a file has that name."""
    return path is None or (path == SHIPPED and not Path(SHIPPED).is_file())


@dataclass(frozen=True)
class Legend:
    """How a method is shown.

    Attributes:
        label: Its name in tables and legends.
        colour: The colour of its lines.
        dashes: Their Matplotlib style.
        description: What a paper would say that it is.
    """

    label: str
    colour: str
    dashes: str
    description: str


@dataclass(frozen=True)
class BuiltIn(Legend):
    """A method that comes with tfbank.

    Attributes:
        source: "module:name" of its code. For a bank, a function
            `(TrainingSet, FitSettings, Workers) -> Trained`; for anything else, a `Method` class.
        bank: Whether it is a bank.
        default: Whether a study runs it unasked.
        settings: Fitting options that it fixes. It is then a study's variant of another bank.
        optimiser: For a bank of one function a cluster, the function of `identification.optimisers`
            that fits it. `identify` then offers it too.
        one_step: Whether it minimises the one-step error, and not the free-run error.
        stochastic: Whether another seed gives its search another result.
        scheduled: Whether its functions share their poles, and follow the position in the beat.
        prepare: "module:name" of a function with a bank's arguments, which does the work that the
            folds of a study can share (see `TrainingSet.prepared`).
    """

    source: str
    bank: bool = True
    default: bool = True
    settings: dict[str, object] = field(default_factory=dict)
    optimiser: str | None = None
    one_step: bool = False
    stochastic: bool = False
    scheduled: bool = False
    prepare: str | None = None

    def load(self) -> Any:
        """Import what `source` names."""
        return resolve_name(self.source)


_PLAIN = "tfbank.training.plain_bank:train_plain"

# fmt: off
METHODS = {
    PPG: BuiltIn("Unchanged PPG", GREY, ":",
        "the PPG itself, turned over if it was upside down",
        "tfbank.study.estimators:UnchangedPpg", bank=False),
    TEMPLATE: BuiltIn("Template", SKY, "--",
        "the training subjects' average pressure beat for the heart rate, laid on the PPG's feet",
        "tfbank.study.estimators:TemplateMethod", bank=False),
    "pooled": BuiltIn("Pooled function", PINK, "-.",
        "one transfer function for everybody, found by particle swarm optimisation",
        _PLAIN, settings={"method": "pso", "clusters": 1}),
    "arx": BuiltIn("ARX bank", ORANGE, "-.",
        "one ARX model for each cluster, fitted by least squares on the one-step error",
        _PLAIN, optimiser="least_squares_arx", one_step=True),
    "pso": BuiltIn("PSO bank", BLUE, "--",
        "one transfer function for each cluster, whose poles a particle swarm chose to minimise "
        "the free-run error", _PLAIN, optimiser="particle_swarm", stochastic=True),
    "gradient": BuiltIn("Gradient bank", GREEN, ":",
        "one transfer function for each cluster, with the free-run error minimised by L-BFGS-B "
        "from the ARX solution", _PLAIN, optimiser="gradient_descent"),
    "scheduled": BuiltIn("Scheduled bank", RED, "-",
        "transfer functions with shared, swarm-found poles, whose numerators follow the pulse's "
        "shape and the position in the beat",
        "tfbank.training.scheduled_bank:train_scheduled", stochastic=True, scheduled=True,
        prepare="tfbank.training.scheduled_bank:prepare_scheduled"),
    "tuned_arx": BuiltIn("Tuned ARX bank", "#A6761D", "--",
        "one ARX model for each cluster, with the order, a ridge and a prefilter chosen by "
        "cross-validation over the training subjects",
        "tfbank.training.tuned_arx:train_tuned_arx", default=False),
    "paper": BuiltIn("Literal PSO bank", "#332288", "-.",
        "the method as published: hard clusters, and for each a global-best swarm with an inertia "
        "weight over all coefficients",
        "tfbank.training.plain_bank:train_as_published",
        optimiser="swarm_as_published", stochastic=True, default=False),
    "random": BuiltIn("Random-search bank", "#44AA99", ":",
        "one transfer function for each cluster, with the best poles among as many random draws as "
        "the swarm may evaluate",
        _PLAIN, optimiser="random_search", stochastic=True, default=False),
}
# fmt: on

_BANKS = [name for name, m in METHODS.items() if m.bank and not m.settings]
BANK_METHODS = tuple(dict.fromkeys([PAPER_METHOD, *_BANKS]))
IDENTIFY_METHODS = tuple(name for name in BANK_METHODS if METHODS[name].optimiser)
DEFAULT_METHODS = tuple(name for name, method in METHODS.items() if method.default)
