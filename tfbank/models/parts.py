"""All that a bank has learned, which is what its file stores and what estimation needs."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tfbank.arrays import Floats
from tfbank.cuff.calibration import Calibration
from tfbank.cuff.correction import CuffModel, ShapeCorrection
from tfbank.models.clusters import Clusters
from tfbank.models.expected_error import ErrorModel
from tfbank.models.index_model import OUTPUTS, IndexModel, contours
from tfbank.models.plain import PlainModel
from tfbank.models.scheduled import ScheduledModel
from tfbank.models.scheduled_v1 import ScheduledModelV1
from tfbank.signals.pulse import Pulse

Model: TypeAlias = PlainModel | ScheduledModel | ScheduledModelV1


@dataclass(frozen=True, kw_only=True)
class IndexAgreement:
    """One estimated index against the measured one, in people whom the bank was not fitted on.

    Indices that need mmHg were calibrated with the measured systolic and diastolic pressure, so a
    real cuff's error comes on top.

    Attributes:
        index: Its name, such as "augmentation_index".
        subjects: How many had both values.
        bias: Estimated minus measured, in the index's unit.
        lower_limit, upper_limit: The 95% limits of agreement for one recording.
        r: Pearson's correlation between subjects; None if either side is constant.
        template_r: The same for the template, which takes only the timing from the PPG.
        beats_template: Whether the errors scatter significantly less than the template's, and the
            correlation is higher.
        source: The people and the device that these figures came from. Empty before format 3.
    """

    index: str
    subjects: int
    bias: float
    lower_limit: float
    upper_limit: float
    r: float | None
    template_r: float | None
    beats_template: bool
    source: str = ""


@dataclass(frozen=True, eq=False)
class FittedParts:
    """What estimation needs of a bank. One of format 1 has only the first two."""

    model: Model
    clusters: Clusters
    expected_error: ErrorModel | None = None
    cuff: CuffModel | None = None
    index_agreement: tuple[IndexAgreement, ...] = ()
    index_model: IndexModel | None = None

    def respond(self, pulse: Pulse) -> Floats:
        return self.model.respond(pulse, self.clusters)

    def expected_indices(self, pulse: Pulse) -> Floats | None:
        """Beats x the index model's `OUTPUTS`; None if the bank has no such model."""
        if self.index_model is None:
            return None
        return (
            self.index_model.predict(contours(pulse))
            if len(pulse.beats)
            else np.empty((0, len(OUTPUTS)))
        )

    def correction(self, readings: Calibration | None, duration_s: float) -> ShapeCorrection | None:
        """None if these readings are only to set the scale."""
        if self.cuff is None or readings is None or np.isinf(readings.error_mmhg).all():
            return None
        return ShapeCorrection(self.cuff, readings, duration_s)
