"""Plots of a study's held-out waves: overlays, average beats, residuals and subwaves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from decomposition.agreement import Agreement, t_interval
from decomposition.comparison import as_percent
from tfbank.analysis.indices import INDICES
from tfbank.arrays import Floats
from tfbank.errors import TfbankError, check_choice
from tfbank.plots.style import MINUS, as_label, axes, method_label, method_line
from tfbank.registry import GREY, PPG
from tfbank.signals.filters import RATE_HZ
from tfbank.study.closeup import AUTOCORRELATION_LAGS, BEAT_PHASES, CROSS_CORRELATION_LAGS
from tfbank.study.result import Study, evidence_of
from tfbank.study.wording import best_method

RANKS = ("best", "median", "worst")


def plot_overlay(study: Study, *, rank: str = "median", ax: Axes | None = None) -> Axes:
    """Draw held-out estimates over the pressure, each with the measured mean and spread.

    It shows the unchanged PPG, both sides of the primary contrast, and the method with the highest
    mean fit, in a typical window. The legend gives the subject's mean fits.

    Args:
        study: What `compare` or `score_recordings` returned.
        rank: The "best", "median" or "worst" subject, by the method with the highest mean fit.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    subject, best = ranked_subject(study, rank), _best(study)
    fits = study.by_subject["fit"].loc[subject]
    results = [result for result in evidence_of(study).scored if result.subject == subject]
    result = min(results, key=lambda result: abs(result.measures[best]["fit"] - fits[best]))
    if (closeups := result.closeups) is None:
        raise TfbankError(f"No excerpt was kept of subject {subject}. See the study's notes.")
    time_s = closeups.start_s + np.arange(len(closeups.measured.wave)) / RATE_HZ
    ax = axes(ax, (8.0, 2.8))
    ax.plot(time_s, closeups.measured.wave, color="black", linewidth=2, label="Measured")
    for method in overlaid_methods(study):
        line = method_line(evidence_of(study).legends[method])
        line["label"] += f", {fits[method]:.1f}%"
        ax.plot(time_s, closeups.estimated[method].wave, **line)
    title = as_label(subject)
    if len(study.by_subject) > 1:
        title = f"{rank.capitalize()} subject: {title}"
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    in_mmhg = np.isfinite(result.measures[PPG]["shape_error_mmhg"])
    ax.set(xlabel="Time (s)", ylabel="Pressure (mmHg)" if in_mmhg else "Pressure (a.u.)")
    ax.margins(x=0)
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_mean_beats(
    study: Study,
    *,
    subject: str | None = None,
    methods: Iterable[str] | None = None,
    difference: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw each method's average held-out beat, with the mean and spread of the measured one.

    Args:
        study: What `compare` or `score_recordings` returned.
        subject: Whose beats to average. By default every subject's, each counting alike.
        methods: Which to draw; all by default.
        difference: Draw each minus the measured beat, which shows where a method is biased.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    methods = study.methods if methods is None else list(methods)
    for method in methods:
        check_choice("A method", method, study.methods)
    beats = [
        (r.subject, np.array([c.measured.mean_beat, *(c.estimated[m].mean_beat for m in methods)]))
        for r in evidence_of(study).scored
        if subject in (None, r.subject) and (c := r.closeups) and c.measured.mean_beat is not None
    ]
    if not beats:
        whose = "" if subject is None else f" of subject {subject}"
        raise TfbankError(f"This study has no clean beats{whose}. See its `beats` and `notes`.")
    measured, *estimated = _by_subject(beats).mean(axis=0)
    offset = measured if difference else 0
    ax = axes(ax)
    ax.plot(BEAT_PHASES, measured - offset, color="black", linewidth=2, label="Measured")
    for method, beat in zip(methods, estimated, strict=True):
        ax.plot(BEAT_PHASES, beat - offset, **method_line(evidence_of(study).legends[method]))
    quantity = f"Estimated {MINUS} measured" if difference else "Pressure"
    ax.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
    ax.set(xlabel="Time (fraction of the beat)", ylabel=f"{quantity} (pulse heights)")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_residuals(study: Study, *, against: str = "residual", ax: Axes | None = None) -> Axes:
    """Draw the held-out residual's correlation by lag, for each method.

    The shading is where a mean over these subjects would lie in 95% of studies if it were truly
    zero, given how much they differ under the method with the highest mean fit.

    Args:
        study: What `compare` or `score_recordings` returned.
        against: The earlier "residual" itself, or the earlier "ppg".
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_choice("against", against, ("residual", "ppg"))
    own = against == "residual"
    curves = [
        (r.subject, np.array([c.autocorrelation if own else c.cross_correlation for c in each]))
        for r in evidence_of(study).scored
        if r.closeups and (each := r.closeups.estimated.values())
    ]
    if not curves:
        raise TfbankError("This study has no residuals. See its notes.")
    lags_s = (AUTOCORRELATION_LAGS if own else CROSS_CORRELATION_LAGS) / RATE_HZ
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.5)
    by_subject = _by_subject(curves)
    if (count := len(by_subject)) > 1:
        best = by_subject[:, study.methods.index(_best(study))]
        error = best.std(axis=0, ddof=1) / np.sqrt(count)
        low, high = t_interval(np.zeros(len(error)), error, count - 1)
        ax.fill_between(lags_s, low, high, color=GREY, alpha=0.2, lw=0, label="95% bounds")
    for method, curve in zip(study.methods, by_subject.mean(axis=0), strict=True):
        ax.plot(lags_s, curve, **method_line(evidence_of(study).legends[method]))
    ylabel = "Residual autocorrelation" if own else "Correlation of residual with PPG"
    ax.set(xlabel="Lag (s)", ylabel=ylabel)
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_subwaves(
    study: Study, *, parameter: str = "time_1", method: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a Bland-Altman plot: a point for each subject, and the limits for a single beat.

    Args:
        study: A study that compared subwaves.
        parameter: One of `study.subwaves["parameter"]`.
        method: By default, the one with the highest mean fit.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    if (found := study.subwave_study) is None:
        raise TfbankError("This study has no subwaves. Run it with subwaves=True, on clean beats.")
    ax = _bland_altman(study, found.agreement, parameter, method, ax)
    matched = as_percent(found.matched_share[_best(study) if method is None else method])
    ax.text(0.02, 0.1, f"{matched} matched", transform=ax.transAxes, size="small", color=GREY)
    return ax


def plot_indices(
    study: Study,
    *,
    parameter: str = "form_factor",
    method: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a Bland-Altman plot of a pulse wave index, with a point for each subject.

    Args:
        study: What `compare` or `score_recordings` returned.
        parameter: One of `study.indices["parameter"]`.
        method: By default, the one with the highest mean fit.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    if not evidence_of(study).index_agreements:
        raise TfbankError("This study has no indices: its records have too few clean beats.")
    return _bland_altman(study, evidence_of(study).index_agreements, parameter, method, ax)


def ranked_subject(study: Study, rank: str) -> str:
    check_choice("rank", rank, RANKS)
    ranked = study.by_subject["fit", _best(study)].sort_values(ascending=False, kind="stable").index
    return str(ranked[{"best": 0, "median": len(ranked) // 2, "worst": -1}[rank]])


def overlaid_methods(study: Study) -> list[str]:
    return list(dict.fromkeys([PPG, *study.primary[::-1], _best(study)]))


def featured_methods(study: Study) -> list[str]:
    """The first method of the primary contrast, then the one with the highest mean fit."""
    return list(dict.fromkeys([study.primary[0], _best(study)]))


def _best(study: Study) -> str:
    return best_method(study.by_subject["fit"].mean())


def _bland_altman(
    study: Study,
    agreements: dict[tuple[str, str], Agreement],
    name: str,
    method: str | None,
    ax: Axes | None,
) -> Axes:
    method = _best(study) if method is None else method
    check_choice("parameter", name, dict.fromkeys(name for name, _ in agreements))
    check_choice("method", method, study.methods)
    agreement = agreements[name, method]
    ax = agreement.plot(ax=axes(ax))
    ax.set_title("")
    label = INDICES[name].label if name in INDICES else name.replace("_", " ").capitalize()
    title = f"{label}: {method_label(evidence_of(study).legends[method])}"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set(xlabel=f"Mean ({agreement.unit})", ylabel=f"Estimated {MINUS} measured")
    return ax


def _by_subject(by_record: list[tuple[str, Floats]]) -> Floats:
    by_subject = defaultdict(list)
    for subject, values in by_record:
        by_subject[subject].append(values)
    return np.array([np.mean(own, axis=0) for own in by_subject.values()])
