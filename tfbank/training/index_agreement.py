"""How well the pulse indices of a bank's estimates agree with measured ones, out of fold."""

from functools import partial

from tfbank.contour.agreement import IndexAgreement, RecordIndices, compare_indices, record_indices
from tfbank.errors import TfbankError, collect_warnings
from tfbank.estimation.core import normalised_response
from tfbank.models.template import Template
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.recording import MMHG
from tfbank.signals.conditioning import RATE_HZ
from tfbank.signals.diagnosis import looks_like_mmhg
from tfbank.signals.flags import Flag
from tfbank.signals.pairing import pair
from tfbank.training.held_out import Check
from tfbank.training.reduction import TrainingSet
from tfbank.training.template import fit_template

EXCERPT_S = 60.0


def agreement_of_indices(
    training: TrainingSet, checks: list[Check], workers: Workers
) -> tuple[IndexAgreement, ...]:
    """Beside a template that has not seen the record's subject either."""
    templates = [
        fit_template(TrainingSet([r for r in training.records if r.subject != own.subject], {}))
        for own, _ in checks
    ]
    found = workers.map(_indices, list(zip(checks, templates, strict=True)), label="Indices")
    rows = [(own.subject, *three) for (own, _), three in zip(checks, found, strict=True) if three]
    if not rows:
        return ()
    subjects, measured, estimated, template = zip(*rows, strict=True)
    return compare_indices(subjects, measured=measured, estimated=estimated, template=template)


def _indices(task: tuple[Check, Template]) -> tuple[RecordIndices, ...]:
    """Of the measured pressure, the estimate and the template; none if the excerpt is spoilt."""
    (record, parts), template = task
    recording = record.read()
    start_s = max(recording.duration_s - EXCERPT_S, 0) / 2
    with single_threaded_blas(), collect_warnings():
        try:
            paired = pair(recording.between(start_s, start_s + EXCERPT_S), invert=record.inverted)
        except TfbankError:
            return ()
        feet_s, sound = paired.pulse.beats.feet / RATE_HZ, paired.flags == Flag.OK
        indices_of = partial(record_indices, starts_s=feet_s[:-1][sound], stops_s=feet_s[1:][sound])
        in_mmhg = recording.pressure_unit == MMHG and looks_like_mmhg(paired.pressure)
        measured = indices_of(paired.pressure, mmhg=in_mmhg)
        waves = (normalised_response(m.respond, paired.pulse) for m in (parts, template))
        return measured, *(indices_of(wave, calibrate_by=measured) for wave in waves)
