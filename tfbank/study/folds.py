"""Fitting every method in every fold."""

from dataclasses import dataclass, field
from functools import partial

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, collect_warnings
from tfbank.methods.choosing import MethodChoice
from tfbank.methods.protocol import Estimator, as_estimator
from tfbank.parallel import Workers
from tfbank.study.scoring import reason_for
from tfbank.training.reduction import TrainingSet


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
        training.drop_pairs()
    if len(trainings) == 1:
        return [_fit_fold(methods, workers, trainings[0])]
    return list(workers.map(partial(_fit_fold, methods, Workers()), trainings, label="Folds"))


def _fit_fold(methods: MethodChoice, workers: Workers, training: TrainingSet) -> FittedFold:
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
    return FittedFold(fitted)
