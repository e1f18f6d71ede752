"""The two kinds of model that turn a conditioned PPG into a pressure shape."""

from typing import TypeAlias

from tfbank.models.plain import PlainModel
from tfbank.models.scheduled import ScheduledModel

__all__ = ["Model", "PlainModel", "ScheduledModel"]

Model: TypeAlias = PlainModel | ScheduledModel
