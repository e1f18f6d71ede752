"""Which methods a study runs, and how each is named, drawn and made."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import cycle
from pkgutil import resolve_name
from typing import Any

from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError, check_choice
from tfbank.methods.banks import BankMethod
from tfbank.methods.protocol import GivenModel, Method, can_estimate
from tfbank.parallel import Workers
from tfbank.registry import BASELINES, GIVEN_LINES, METHODS, PPG, Legend
from tfbank.training.reduction import TrainingSet
from tfbank.training.settings import FitSettings


def check_methods(methods: Iterable[str], *, may_be_none: bool) -> tuple[str, ...]:
    """The built-in methods in the table's order. The baselines are always among them."""
    one = isinstance(methods, str) or not isinstance(methods, Iterable)
    given = [methods] if one else list(methods)
    for method in given:
        check_choice("A method", method, METHODS)
    if not (may_be_none or set(given) - {PPG}):
        others = ", ".join(name for name in METHODS if name not in BASELINES)
        raise TfbankError(f"There is no method to fit. Choose from: {others}.")
    return tuple(name for name in METHODS if name in BASELINES or name in given)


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


def legends(methods: Iterable[str], given: Mapping[str, GivenModel]) -> dict[str, Legend]:
    """How every method of a study is shown."""
    shown: dict[str, Legend] = {name: METHODS[name] for name in methods}
    for (name, model), (colour, dashes) in zip(given.items(), cycle(GIVEN_LINES)):
        shown[name] = Legend(name, colour, dashes, _describe(model))
    return shown


def built_in(name: str, settings: FitSettings, workers: Workers) -> Method:
    """A method of the table, with the study's options."""
    if name in BASELINES:
        baseline: Method = METHODS[name].load()()
        return baseline
    return BankMethod(_settings_of(name, settings), workers)


def share_work(name: str, training: TrainingSet, settings: FitSettings, workers: Workers) -> None:
    """Do, where it will be kept, what this fold has in common with the others."""
    if prepare := METHODS[name].prepare:
        resolve_name(prepare)(training, _settings_of(name, settings), workers)


def _settings_of(name: str, settings: FitSettings) -> FitSettings:
    changes: dict[str, Any] = {"method": name} | METHODS[name].settings
    return replace(settings, **changes)


def _describe(model: GivenModel) -> str:
    if isinstance(model, Bank):
        records = len(model.provenance.training.used)
        return f"a {model.settings.method} bank, fitted beforehand on {records} records"
    if isinstance(model, Method):
        return "a model of our own, fitted in each fold"
    return "a fixed model of our own"
