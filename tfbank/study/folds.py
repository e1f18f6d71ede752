"""Which methods a study runs, how each is named and made, and fitting them in every fold."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from pkgutil import resolve_name
from typing import Any

from tfbank.arrays import Floats
from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError, check_choice, collect_warnings
from tfbank.parallel import Workers, can_be_sent
from tfbank.registry import BASELINES, GIVEN_LINES, METHODS, PAPER_METHOD, PPG, TEMPLATE, Legend
from tfbank.signals.pairing import Pair
from tfbank.study.estimators import (
    BankMethod,
    Estimator,
    GivenMethod,
    GivenModel,
    Method,
    as_estimator,
    can_estimate,
)
from tfbank.study.scorer import reason_for
from tfbank.training.held_out import FEWEST_DRAWS, chosen_records, draw_excerpts
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingSet
from tfbank.training.uncertainty import QUICK

BANK = "bank"


def check_methods(methods: Iterable[str], *, may_be_none: bool) -> tuple[str, ...]:
    """The built-in methods in the table's order. The baselines are always among them."""
    given = _chosen_from(METHODS, "A method", methods)
    if not (may_be_none or set(given) - {PPG}):
        others = ", ".join(name for name in METHODS if name not in BASELINES)
        raise TfbankError(f"There is no method to fit. Choose from: {others}.")
    return tuple(name for name in METHODS if name in BASELINES or name in given)


def unable_methods(methods: Iterable[str], settings: FitSettings) -> dict[str, str]:
    """The built-in banks that cannot take these options, each with its reason."""
    unable = {}
    for name in methods:
        try:
            if METHODS[name].bank:
                settings_of(name, settings)
        except TfbankError as error:
            unable[name] = str(error)
    return unable


def settings_of(name: str, settings: FitSettings) -> FitSettings:
    changes: dict[str, Any] = {"method": name} | METHODS[name].settings
    return replace(settings, **changes)


def check_uncertainty(
    uncertainty: Iterable[str] | None, methods: tuple[str, ...]
) -> tuple[str, ...]:
    """By default one bank, since learning the errors takes longer than most fits."""
    banks = [name for name in methods if METHODS[name].bank]
    if uncertainty is None:
        preferred = [name for name in banks if METHODS[name].scheduled] + [PAPER_METHOD, *banks]
        return tuple(name for name in preferred if name in banks)[:1]
    return _chosen_from(banks, "A bank in uncertainty", uncertainty)


def check_estimators(estimators: Mapping[str, GivenModel] | None) -> dict[str, GivenModel]:
    """Refuse, before any work, a model that no fold could use."""
    if not isinstance(estimators, Mapping | None):
        raise TfbankError(
            f'estimators is a {type(estimators).__name__}. Name each model: {{"mine": model}}.'
        )
    for name, model in (estimators or {}).items():
        if not isinstance(name, str) or not name.strip() or name in METHODS:
            raise TfbankError(
                f"An estimator is named {name!r}. Name it with text other than the built-in "
                f"methods' names ({', '.join(METHODS)})."
            )
        if isinstance(model, type):
            raise TfbankError(f"Estimator {name!r} is a class. Pass an instance of it.")
        if not (isinstance(model, Method) or can_estimate(model)):
            raise TfbankError(
                f"Estimator {name!r} is a {type(model).__name__}. Pass a Bank (see load_bank), a "
                "function (ppg, fs) -> waveform, or an object with fit(recordings)."
            )
    return dict(estimators or {})


def check_subwaves(subwaves: object) -> bool | str:
    """Whether to compare subwaves, or the name of the fit by which to."""
    if not isinstance(subwaves, str):
        return bool(subwaves)
    check_choice("subwaves", subwaves, ("stable", "least-squares", "anchored"))
    return subwaves


def legends(methods: Iterable[str], given: Mapping[str, GivenModel]) -> dict[str, Legend]:
    """How every method of a study is shown."""
    shown: dict[str, Legend] = {name: METHODS[name] for name in methods}
    for (name, model), (colour, dashes) in zip(given.items(), cycle(GIVEN_LINES)):
        shown[name] = Legend(name, colour, dashes, _describe(model))
    return shown


def legends_of_one_bank(bank: GivenModel, *, shipped: bool) -> dict[str, Legend]:
    """The same where nothing is fitted, so that the template is the shipped one."""
    shown = legends(BASELINES, {BANK: bank})
    shown[BANK] = replace(shown[BANK], label="Shipped bank" if shipped else "Given bank")
    shown[TEMPLATE] = replace(
        shown[TEMPLATE],
        description="the average pressure beat of intensive-care patients for the heart rate, "
        "laid on the PPG's feet",
    )
    return shown


@dataclass(frozen=True, kw_only=True)
class MethodChoice:
    """The methods of one study.

    Attributes:
        built_in: Names from the table.
        given: The user's models.
        settings: The fitting options of the built-in ones.
        uncertainty: The built-in banks that also learn their expected error.
    """

    built_in: tuple[str, ...]
    given: dict[str, GivenModel]
    settings: FitSettings
    uncertainty: tuple[str, ...]

    def make(self, name: str, workers: Workers) -> Method:
        if name in self.given:
            return GivenMethod(self.given[name])
        if not METHODS[name].bank:
            method: Method = METHODS[name].load()()
            return method
        return BankMethod(settings_of(name, self.settings), workers, name in self.uncertainty)

    def share_work(self, training: TrainingSet, workers: Workers) -> None:
        """Do, where it will be kept, what this fold has in common with the others."""
        for name in self.built_in:
            if prepare := METHODS[name].prepare:
                resolve_name(prepare)(training, settings_of(name, self.settings), workers)
        self.to_check(training).prepared(draw_excerpts, self.settings.seed, 1, workers=workers)

    def to_check(self, training: TrainingSet) -> TrainingSet:
        """The records on which this fold's scheduled bank will learn its expected error."""
        learns = any(METHODS[name].scheduled for name in self.uncertainty)
        most = QUICK.errors if learns and len(training) >= FEWEST_DRAWS else 0
        return TrainingSet(chosen_records(training.records, most), {})


def _chosen_from(choices: Collection[str], what: str, names: Iterable[str]) -> tuple[str, ...]:
    one = isinstance(names, str) or not isinstance(names, Iterable)
    given: tuple[Any, ...] = (names,) if one else tuple(names)
    for name in given:
        check_choice(what, name, choices)
    return given


def _describe(model: GivenModel) -> str:
    if isinstance(model, Bank):
        records = len(model.provenance.training.used)
        return f"a {model.settings.method} bank, fitted beforehand on {records} records"
    if isinstance(model, Method):
        return "a model of our own, fitted in each fold"
    return "a fixed model of our own"


@dataclass(frozen=True)
class FittedFold:
    """An estimator for each method or, if a built-in one could not be fitted, the problem."""

    estimators: dict[str, Estimator] = field(default_factory=dict)
    problem: str | None = None


@dataclass(frozen=True)
class _Unfitted:
    """In place of a user's model that failed to fit, so that it fails on each of the records."""

    reason: str

    def estimate(self, ppg: Floats, fs: float) -> Floats:
        raise TfbankError(f"Its fit failed. {self.reason}")


def fit_folds(
    trainings: list[TrainingSet], methods: MethodChoice, workers: Workers
) -> list[FittedFold]:
    """Folds run in parallel. If there is only one, the workers share its records instead."""
    with collect_warnings():
        for training in filter(None, trainings):
            methods.share_work(training, workers)
    for training in trainings:
        training.forget(Pair)
    fit = partial(_fit_fold, methods, sent=workers.parallel)
    if len(trainings) == 1:
        return [fit(workers, trainings[0])]
    sent = [training.keeping(draw_excerpts, methods.to_check(training)) for training in trainings]
    return list(workers.map(partial(fit, Workers()), sent, label="Folds"))


def check_sendable(models: Mapping[str, object]) -> None:
    """Refuse, in a study that has workers, a user's model that cannot reach them."""
    for name, model in models.items():
        if not can_be_sent(model):
            raise TfbankError(
                f"The model {name!r} cannot be pickled, so other processes cannot use it. "
                "Leave out jobs and scheduler, or keep its locks and open files elsewhere."
            )


def _fit_fold(
    methods: MethodChoice, workers: Workers, training: TrainingSet, *, sent: bool
) -> FittedFold:
    def fit(name: str) -> Estimator:
        return as_estimator(methods.make(name, workers).fit(training))

    # Warnings would show only without workers, so the study takes them from the provenance.
    with collect_warnings():
        try:
            training.screening.announce()
            fitted = {name: fit(name) for name in methods.built_in}
        except TfbankError as error:
            return FittedFold(problem=f"Its fold could not be fitted. {error}")
        for name in methods.given:
            try:
                fitted[name] = fit(name)
            except Exception as error:  # a user's model may raise anything
                fitted[name] = _Unfitted(reason_for(error))
    if sent:
        check_sendable({name: fitted[name] for name in methods.given})
    return FittedFold(fitted)
