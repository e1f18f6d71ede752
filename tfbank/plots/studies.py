"""Plots of a study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, check_choice
from tfbank.plots.style import BLUE, GREY, METHOD_LINES, RED, as_label, axes
from tfbank.signals.conditioning import RATE_HZ
from tfbank.study import tables
from tfbank.study.closeup import AUTOCORRELATION_LAGS, CROSS_CORRELATION_LAGS
from tfbank.study.conclusion import best_method, main_pairs, oriented_test
from tfbank.study.methods import BASELINE, LABELS
from tfbank.study.result import Study, evidence_of
from tfbank.study.statistics import limits_of_agreement

MINUS = "\N{MINUS SIGN}"
RANKS = ("best", "median", "worst")
MEASURE_LABELS = {
    "fit": "Fit (%)",
    "r": "Correlation r",
    "shape_error_mmhg": "Shape error (mmHg)",
    "calibrated_error_mmhg": "Error after a cuff reading (mmHg)",
}
ORDER_LABELS = {
    "aic": "AIC",
    "fpe": "FPE",
    "mdl": "MDL",
    "loss": "Loss (share of power)",
    "spread": "SD of loss (% of its mean)",
    "held_out_fit": "Held-out fit (%)",
}


def plot_scores(study: Study, *, measure: str = "fit", ax: Axes | None = None) -> Axes:
    """Draw each subject's score by method, with the mean and its 95% interval."""
    check_choice("measure", measure, MEASURE_LABELS)
    values, summary = study.by_subject[measure], study.summary.set_index(["measure", "method"])
    jitter = 0.5 * ((0.5 + 0.618 * np.arange(len(values))) % 1 - 0.5)
    ax = axes(ax)
    for row, method in enumerate(study.methods):
        colour = METHOD_LINES[method]["color"]
        ax.scatter(values[method], row + jitter, s=12, alpha=0.55, linewidth=0, color=colour)
        _interval(ax, row, *summary.loc[(measure, method), ["mean", "ci_low", "ci_high"]])
    _label_rows(ax, [LABELS[method] for method in study.methods])
    ax.set_xlabel(MEASURE_LABELS[measure])
    return ax


def plot_differences(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the paired differences in fit that the conclusion rests on, with 95% intervals."""
    differences = study.differences
    if differences.empty:
        raise TfbankError("One subject allows no paired test. Use plot_scores.")
    pairs = main_pairs(study.by_subject["fit"].mean())
    ax = axes(ax)
    ax.axvline(0, color=GREY, linewidth=0.7)
    for row, pair in enumerate(pairs):
        _interval(ax, row, *oriented_test(differences, *pair)[["difference", "ci_low", "ci_high"]])
    _label_rows(ax, [f"{LABELS[method]}\n{MINUS} {LABELS[versus]}" for method, versus in pairs])
    ax.set_xlabel("Difference in fit (points)")
    return ax


def plot_overlay(study: Study, *, rank: str = "median", ax: Axes | None = None) -> Axes:
    """Draw held-out estimates over the pressure, for the "best", "median" or "worst" subject.

    Subjects are ranked by the method with the highest mean fit. It is drawn with the PSO bank
    and the unchanged PPG, in a typical window, each with the measured mean and spread.
    """
    check_choice("rank", rank, RANKS)
    fits, methods = study.by_subject["fit"], featured_methods(study)
    ranked = fits[methods[-1]].sort_values(ascending=False, kind="stable").index
    subject = ranked[{"best": 0, "median": len(ranked) // 2, "worst": -1}[rank]]
    column, usual = study.methods.index(methods[-1]), fits.loc[subject, methods[-1]]
    records = [r for r in evidence_of(study).scored if r.subject == subject]
    waves = min(records, key=lambda record: abs(record.measures[0, column] - usual)).waves
    if waves is None:
        raise TfbankError(f"No excerpt was kept of subject {subject}. See the study's notes.")
    time_s = waves.start_s + np.arange(len(waves.measured)) / RATE_HZ
    ax = axes(ax, (8.0, 2.8))
    ax.plot(time_s, waves.measured, color="black", linewidth=2, label="Measured")
    for method in (BASELINE, *methods):
        wave = waves.estimated[study.methods.index(method)]
        label = f"{LABELS[method]}\nfit {fits.loc[subject, method]:.1f}%"
        ax.plot(time_s, wave, linewidth=1.3, label=label, **METHOD_LINES[method])
    title = f"{rank.capitalize()} subject: " * (len(ranked) > 1) + as_label(subject)
    ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
    ax.set(xlabel="Time (s)", ylabel="Pressure (mmHg)" if waves.in_mmhg else "Pressure (a.u.)")
    ax.margins(x=0)
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def plot_orders(study: Study, *, quantity: str = "aic", ax: Axes | None = None) -> Axes:
    """Draw "aic", "fpe", "mdl" or "loss" by order for every swarm run, with their mean.

    "spread" draws how much the runs' losses differ, and "held_out_fit" the first run's fit.
    """
    check_choice("quantity", quantity, ORDER_LABELS)
    table = study.orders
    if table.empty:
        raise TfbankError('This study has no fits by order. Give it "pso" and swarm_runs above 0.')
    column = "loss" if quantity == "spread" else quantity
    runs = table.pivot(index="order", columns="run", values=column)
    line = 100 * runs.std(axis=1) / runs.mean(axis=1) if quantity == "spread" else runs.mean(axis=1)
    ax = axes(ax)
    ax.plot(line.index, line, color=BLUE, marker=".")
    if quantity not in ("spread", "held_out_fit"):
        ax.plot(runs.index, runs, "_", color="black", markersize=7, markeredgewidth=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(xlabel="Order (na = nb)", ylabel=ORDER_LABELS[quantity])
    return ax


def plot_residuals(study: Study, *, against: str = "residual", ax: Axes | None = None) -> Axes:
    """Draw the held-out residual's correlation with the earlier "residual" or "ppg", by lag."""
    check_choice("against", against, ("residual", "ppg"))
    own = against == "residual"
    by_subject: dict[str, list[Floats]] = {}
    for record in evidence_of(study).scored:
        if waves := record.waves:
            curves = waves.autocorrelation if own else waves.cross_correlation
            by_subject.setdefault(record.subject, []).append(curves)
    if not by_subject:
        raise TfbankError("This study has no residuals. See its notes.")
    means = np.mean([np.mean(curves, axis=0) for curves in by_subject.values()], axis=0)
    lags_s = (AUTOCORRELATION_LAGS if own else CROSS_CORRELATION_LAGS) / RATE_HZ
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.5)
    for method, curve in zip(study.methods, means, strict=True):
        ax.plot(lags_s, curve, linewidth=1.2, label=LABELS[method], **METHOD_LINES[method])
    ylabel = "Residual autocorrelation" if own else "Correlation of residual with PPG"
    ax.set(xlabel="Lag (s)", ylabel=ylabel)
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_subwaves(
    study: Study, *, parameter: str = "time_1", method: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a Bland-Altman plot: a point for each subject, and the limits for a single beat.

    `parameter` is one of `study.subwaves["parameter"]`. The default method has the highest fit.
    """
    scored = evidence_of(study).scored
    if not (units := tables.subwave_units(scored)):
        raise TfbankError("This study has no subwaves. Run it with subwaves=True, on clean beats.")
    method = featured_methods(study)[-1] if method is None else method
    check_choice("parameter", parameter, units)
    check_choice("method", method, study.methods)
    m, p = study.methods.index(method), list(units).index(parameter)
    beats = [sides[:, m, p] for sides in tables.subwave_beats(scored).values()]
    limits = limits_of_agreement([estimated - measured for estimated, measured in beats])
    estimated, measured = tables.subject_means(beats).T
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.scatter((estimated + measured) / 2, estimated - measured, s=14, alpha=0.6, lw=0, color=BLUE)
    ax.axhline(limits.bias, color="black", linewidth=1, label="Bias")
    ax.axhline(limits.lower_limit, color=RED, lw=1, ls="--", label="95% limits for a beat")
    ax.axhline(limits.upper_limit, color=RED, lw=1, ls="--")
    ax.set_title(parameter.replace("_", " ").capitalize(), loc="left", fontsize="medium")
    ax.set_xlabel(f"Mean ({units[parameter]})")
    ax.set_ylabel(f"Estimated {MINUS} measured\n({units[parameter]})")
    return ax


def featured_methods(study: Study) -> list[str]:
    """The paper's method if it was fitted, then the one with the highest mean fit."""
    best = best_method(study.by_subject["fit"].mean())
    return ["pso", best] if "pso" in study.methods and best != "pso" else [best]


def _interval(ax: Axes, row: int, middle: float, low: float, high: float) -> None:
    ax.plot([low, high], [row, row], color="black", linewidth=1.5, marker="|", markersize=7)
    ax.plot(middle, row, "o", color="black", markersize=4)


def _label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
