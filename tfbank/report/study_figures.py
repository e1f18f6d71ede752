"""Which figures a study's report has."""

from collections.abc import Iterator, Mapping
from functools import partial

from matplotlib.axes import Axes

from tfbank.bank.bank import Bank, is_scheduled
from tfbank.plots import bank_plots, closeup_plots, study_plots
from tfbank.registry import METHODS, PAPER_METHOD, PPG
from tfbank.report.composing import LEGEND_COLUMNS, Panel, Sheet, legend_rows, set_title, titled
from tfbank.report.figures import function_panels, function_rows
from tfbank.report.subwave_report import FIGURE_NAMES, subwave_sheets
from tfbank.study.result import Diagnostics, Study, evidence_of

STUDY_FORMATS = ("png", "pdf")
MAIN_PARAMETERS = [f"{name}_{n}" for name in ("height", "time", "width") for n in (1, 2, 3)]
MAIN_INDICES = ("form_factor", "augmentation_index")
NAMES = (
    *("scores", "overlays", "beats", "indices", "clusters", "orders", "convergence", "residuals"),
    *("differences", "functions", "functions-scheduled", *FIGURE_NAMES),
    *(f"subwaves-{method}" for method in (*METHODS, "given-1", "given-2")),
)


def plan(study: Study) -> Iterator[tuple[str, Sheet]]:
    """The name and content of each figure that this study can give."""
    subjects, every = len(study.by_subject), legend_rows(len(study.methods) + 1)
    if subjects > 1 and study.contrasts["verdict"].iloc[0] != "failed":
        paired = study_plots.draw_subject_differences, study_plots.draw_paired_fits
        yield "differences", Sheet([partial(plot, study) for plot in paired], 2)
    scores = (
        [study_plots.plot_scores]
        if subjects == 1
        else [study_plots.plot_scores, study_plots.plot_differences]
    )
    rows = max(len(study.methods), len(study.contrasts.query("measure == 'fit'")))
    yield (
        "scores",
        Sheet([partial(plot, study) for plot in scores], 2, 0.9 + 0.29 * rows, 1.3, 0.15),
    )
    ranks = {1: ("median",), 2: ("best", "worst")}.get(subjects, closeup_plots.RANKS)
    overlays = [partial(plot, study, rank) for rank in ranks for plot in (_overlay, _subject_beat)]
    yield "overlays", Sheet(overlays, 2, 2.4, top_in=0.62)
    if any(
        r.closeups and r.closeups.measured.mean_beat is not None for r in evidence_of(study).scored
    ):
        beats = [partial(closeup_plots.plot_mean_beats, study, difference=d) for d in (False, True)]
        yield "beats", Sheet(beats, 2, 3.0, 0.85, legend_rows=every)
    if shown := [
        name for name in MAIN_INDICES if (name, PPG) in evidence_of(study).index_agreements
    ]:
        best = partial(closeup_plots.plot_indices, study)
        yield "indices", Sheet([_compact(partial(best, parameter=n)) for n in shown], 2)
    if study.subwave_study:
        yield from subwave_sheets(study.subwave_study)
        for method, name in subwave_figures(study).items():
            plot = partial(closeup_plots.plot_subwaves, study, method=method)
            yield name, Sheet([_compact(partial(plot, parameter=p)) for p in MAIN_PARAMETERS], 3, 2)
    if diagnostics := evidence_of(study).diagnostics:
        yield from _diagnostics(study, diagnostics)
    residuals = [
        partial(closeup_plots.plot_residuals, study, against=a) for a in ("residual", "ppg")
    ]
    yield "residuals", Sheet(residuals, 2, 2.6, legend_rows=every)


def subwave_figures(study: Study) -> dict[str, str]:
    """By method. A user's name for one stays out of file names."""
    return {
        method: f"subwaves-{method if method in METHODS else f'given-{number}'}"
        for number, method in enumerate(closeup_plots.featured_methods(study), 1)
    }


def clustered_method(banks: Mapping[str, Bank]) -> str | None:
    """The method whose clusters are shown: the paper's, else the one that has the most."""
    if PAPER_METHOD in banks:
        return PAPER_METHOD
    return max(banks, key=lambda method: len(banks[method].centres), default=None)


def searching_methods(banks: Mapping[str, Bank]) -> list[str]:
    """The methods whose convergence is shown."""
    return [
        method
        for method, bank in _shown(banks).items()
        if any(len(search.history) for search in bank.provenance.searches)
    ]


def _shown(banks: Mapping[str, Bank]) -> Mapping[str, Bank]:
    """A variant, such as the pooled function, is shown only for want of another bank."""
    return {m: bank for m, bank in banks.items() if not METHODS[m].settings} or banks


def _diagnostics(study: Study, diagnostics: Diagnostics) -> Iterator[tuple[str, Sheet]]:
    banks = study.banks[diagnostics.fold]
    if method := clustered_method(banks):
        centres = partial(bank_plots.plot_centres, banks[method], beats=diagnostics.training_beats)
        numbers = range(1, len(banks[method].centres) + 1)
        yield "clusters", Sheet([titled(f"Cluster {n}", centres, cluster=n) for n in numbers], 3)
    panels: list[Panel]
    if diagnostics.sweep:
        # The criteria and the loss are near-twins; tables/orders.csv has them all.
        criterion = diagnostics.settings.criterion
        quantities = [criterion if criterion in ("fpe", "mdl") else "aic", "held_out_fit"]
        quantities += ["spread"] if diagnostics.sweep.runs[1:] else []
        panels = [partial(study_plots.plot_orders, study, quantity=q) for q in quantities]
        yield "orders", Sheet(panels, 3, 2.0, 0.75, 0.2)
    shown = _shown(banks)
    searched = [
        titled(METHODS[m].label, partial(bank_plots.plot_convergence, banks[m]))
        for m in searching_methods(banks)
    ]
    if searched:
        most = max(len(bank.provenance.searches) for bank in shown.values())
        yield "convergence", Sheet(searched, 3, 2.6, legend_rows=legend_rows(most + 1))
    for name, scheduled in (("functions", False), ("functions-scheduled", True)):
        chosen = {m: b for m, b in shown.items() if is_scheduled(b) == scheduled}
        if rows := [row for m, b in chosen.items() for row in function_rows(b, METHODS[m].label)]:
            lines = max(
                len(b.functions) // (len(b.centres) if scheduled else 1) for _, b, _ in rows
            )
            panels = [panel for row in rows for panel in function_panels(*row)]
            yield name, Sheet(panels, 3, 2.7, legend_rows=legend_rows(lines))


def _overlay(study: Study, rank: str, *, ax: Axes) -> Axes:
    closeup_plots.plot_overlay(study, rank=rank, ax=ax)
    ax.set_title(ax.get_title("left"), loc="left", fontsize="medium", parse_math=False, pad=31)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(-0.02, 1),
        ncols=LEGEND_COLUMNS - 1,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        borderpad=0.1,
        labelspacing=0.2,
    )
    return ax


def _subject_beat(study: Study, rank: str, *, ax: Axes) -> Axes:
    subject = closeup_plots.ranked_subject(study, rank)
    kept = (r.closeups for r in evidence_of(study).scored if r.subject == subject)
    if not any(found and found.measured.mean_beat is not None for found in kept):
        ax.set_axis_off()
        ax.text(0.5, 0.5, "This subject's excerpts have no clean beat", ha="center")
        return ax
    methods = closeup_plots.overlaid_methods(study)
    closeup_plots.plot_mean_beats(study, subject=subject, methods=methods, ax=ax).legend().remove()
    return set_title(ax, "The same subject's average beat")


def _compact(plot: Panel) -> Panel:
    """A Bland-Altman plot without the numbers that the table beside it gives."""

    def panel(*, ax: Axes) -> Axes:
        plot(ax=ax).legend([], []).remove()
        ax.autoscale()
        ax.locator_params(nbins=4)
        return ax

    return panel
