"""A bank as readable text."""

import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from tfbank.analysis.agreement import FEWEST_SUBJECTS, whose_agreement
from tfbank.analysis.indices import INDICES
from tfbank.arrays import Floats
from tfbank.estimation.waveform import NO_EXPECTED_ERROR
from tfbank.identification.orders import OrderSelection, order_table
from tfbank.models.expected_error import HELD_OUT
from tfbank.models.parts import FittedParts, IndexAgreement, Model
from tfbank.models.plain import PlainModel
from tfbank.models.scheduled import ScheduledModel
from tfbank.models.scheduled_v1 import TRAITS
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import describe_counts
from tfbank.signals.phase import POSITIONS
from tfbank.training.provenance import Provenance, Screening
from tfbank.training.settings import FitSettings

READ = "read from the estimated wave"
LEARNED = "landmarks and five indices are learned from the PPG as well as read from the wave"


def facts(settings: FitSettings, provenance: Provenance, parts: FittedParts) -> dict[str, str]:
    """The few lines that stand for a bank in a console or a notebook."""
    known = {"method": _structure(settings, parts), "fitted on": _amount(provenance.training)}
    if provenance.adaptations:
        earlier = len(provenance.adaptations) - 1
        known["adapted to"] = _amount(provenance.adaptations[-1])
        if earlier:
            known["adapted to"] += f" (after {earlier} earlier adaptation(s))"
    return known | {"expected error": _expected_error(parts)}


def describe(settings: FitSettings, provenance: Provenance, parts: FittedParts) -> str:
    """What the bank is, what it was fitted on, and what its fit warned of."""
    lines = [
        f"Bank: method {_structure(settings, parts)}",
        *_screening("Fitted on", provenance.training),
        *(
            line
            for screening in provenance.adaptations
            for line in _screening("Adapted to", screening)
        ),
        f"Expected error: {_expected_error(parts)}",
        "",
        *_functions(parts.model, provenance),
        *_validity(provenance),
        *_orders(provenance.order_selection),
        "",
        f"Pulse indices: {READ if parts.index_model is None else LEARNED}",
        *describe_indices(parts.index_agreement),
        "",
        *(textwrap.fill(f"Note: {note}", 100) for note in provenance.notes),
        *([textwrap.fill(f"Data: {provenance.credit}", 100)] if provenance.credit else []),
        "Made with " + ", ".join(f"{name} {v}" for name, v in provenance.versions.items()),
    ]
    return "\n".join(lines)


def describe_screening(verb: str, screening: Screening) -> str:
    """One line on how much data was used."""
    return f"{verb} {_amount(screening)}"


def _expected_error(parts: FittedParts) -> str:
    if (learned := parts.expected_error) is None:
        return NO_EXPECTED_ERROR
    return f"learned from {learned.subjects} subject(s), {HELD_OUT[learned.held_out]}"


def _structure(settings: FitSettings, parts: FittedParts) -> str:
    function = next(iter(parts.model.frozen_functions(parts.clusters).values()))
    na, nb = len(function.denominator) - 1, len(function.numerator)
    order = f"order {na}" if na == nb else f"orders na {na} and nb {nb}"
    clusters = f"{len(parts.clusters)} clusters"
    return f"{settings.method}, {clusters}, {order}, {RATE_HZ:g} Hz, seed {settings.seed}"


def _amount(screening: Screening) -> str:
    subjects = len({record.subject for record in screening.used})
    clean_min = sum(record.clean_s for record in screening.used) / 60
    total_min = sum(record.duration_s for record in screening.used) / 60
    return (
        f"{len(screening.used)} recording(s) of {subjects} subject(s), "
        f"{clean_min:.1f} of {total_min:.1f} min clean; {len(screening.rejected)} rejected"
    )


def _screening(verb: str, screening: Screening) -> Iterator[str]:
    yield describe_screening(verb, screening)
    beats: Counter[str] = Counter()
    for record in screening.used:
        beats.update(record.beats)
    yield textwrap.fill(f"  Beats: {describe_counts(beats)}", 100, subsequent_indent="    ")
    if delays := [record.delay_s for record in screening.used]:
        low, middle, high = np.percentile(delays, [0, 50, 100])
        yield f"  PPG delay: median {middle:.2f} s, from {low:.2f} to {high:.2f} s"
    yield from (f"  Rejected {record.name}: {record.reason}" for record in screening.rejected)


def _functions(model: Model, provenance: Provenance) -> Iterator[str]:
    if isinstance(model, PlainModel):
        for number, function in enumerate(model.functions, 1):
            yield f"Cluster {number}"
            yield f"  b      {_numbers(function.numerator)}"
            yield from _denominator(function.denominator)
    else:
        yield f"Shared poles; numerators for {len(POSITIONS)} positions in each cluster's beat,"
        if isinstance(model, ScheduledModel):
            more = f"{sum(len(schedule.terms) for schedule in model.schedules)} learned rules"
        else:
            more = ", ".join(TRAITS)
        yield f"corrected by {len(model.trend_terms)} shape scores and by {more}"
        yield from _denominator(model.denominator)
    losses = ", ".join(f"{search.loss:.3g}" for search in provenance.searches)
    evaluations = sum(search.evaluations for search in provenance.searches)
    yield f"Loss as a share of output power: {losses} ({evaluations:,} evaluations)"


def _denominator(denominator: Floats) -> Iterator[str]:
    yield f"  a      {_numbers(denominator)}"
    poles = sorted((pole for pole in np.roots(denominator) if pole.imag >= 0), key=np.angle)
    hertz = np.abs(np.angle(poles)) * RATE_HZ / (2 * np.pi)
    yield "  poles  " + ", ".join(
        f"{abs(p):.3f} at {f:.1f} Hz" for p, f in zip(poles, hertz, strict=True)
    )


def _numbers(values: Floats) -> str:
    return "  ".join(f"{value:.5g}" for value in values)


def describe_indices(agreements: tuple[IndexAgreement, ...]) -> Iterator[str]:
    """A table of the agreement, under the people and device that it came from."""
    if not agreements:
        yield f"The agreement of the indices is unknown: it needs {FEWEST_SUBJECTS} subjects."
        return
    yield textwrap.fill(f"Agreement in {whose_agreement(agreements)}.", 100)
    yield "Bias (95% limits), r, and the template's r:"
    for found in agreements:
        if (index := INDICES.get(found.index)) is None:  # of another release
            continue
        bias, low, high = (
            f"{value:+z.{index.decimals}f}"
            for value in (found.bias, found.lower_limit, found.upper_limit)
        )
        ours, theirs = ("-" if r is None else f"{r:.2f}" for r in (found.r, found.template_r))
        error = f"{bias} ({low} to {high}) {index.unit}"
        verdict = "" if found.beats_template else "  no better than the template"
        yield f"  {index.label:28} {error:30} {ours:>5} {theirs:>5}{verdict}"


def _validity(provenance: Provenance) -> Iterator[str]:
    yield "\nClusters  Partition coefficient  Entropy  Xie-Beni"
    for v in provenance.validity:
        xie_beni = "collapsed" if v.collapsed else f"{v.xie_beni:.3f}" if v.clusters > 1 else "-"
        crispness = f"{v.partition_coefficient:21.3f}  {v.partition_entropy:7.3f}"
        yield f"{v.clusters:8}  {crispness}  {xie_beni:>8}"


def _orders(selection: OrderSelection | None) -> Iterator[str]:
    if selection is not None:
        yield f"\n{order_table(selection)}"
