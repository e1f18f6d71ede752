"""The kinds of model that turn a conditioned PPG into a pressure shape."""

from typing import TypeAlias

from tfbank.models.learned import LearnedModel
from tfbank.models.plain import PlainModel
from tfbank.models.scheduled import ScheduledModel

__all__ = ["LearnedModel", "Model", "PlainModel", "ScheduledModel"]

Model: TypeAlias = PlainModel | LearnedModel | ScheduledModel
