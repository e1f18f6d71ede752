import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import tfbank
from tfbank import TfbankError, plots
from tfbank.cli import main


@pytest.fixture
def ax():
    return Figure().subplots()


OF_STUDIES = ["differences", "indices", "mean_beats", "orders", "overlay", "residuals", "scores"]
OF_STUDIES += ["subwaves"]
OTHERS = ["bode", "centres", "convergence", "poles", "estimate", "inspection"]


@pytest.mark.parametrize("name", [f"plot_{name}" for name in OF_STUDIES + OTHERS])
def test_every_plot_labels_and_returns_the_axes_given(name, study, cohort, ax):
    bank, recording = study.banks[1]["scheduled"], cohort[0]
    subjects = dict.fromkeys(["plot_bode", "plot_centres", "plot_convergence", "plot_poles"], bank)
    subjects["plot_estimate"] = bank.estimate(recording.ppg, recording.fs)
    subjects["plot_inspection"] = tfbank.inspect_recording(recording)
    assert getattr(plots, name)(subjects.get(name, study), ax=ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel() or ax.get_yticklabels()[0].get_text()
    assert ax.has_data()


def test_scores_and_differences_draw_the_tables(study, ax):
    dots = plots.plot_scores(study, ax=ax).collections
    for method, own in zip(study.methods, dots, strict=True):
        assert own.get_offsets()[:, 0].tolist() == study.by_subject["fit", method].tolist()
    _, *lines = plots.plot_differences(study, ax=Figure().subplots()).lines
    tests = study.contrasts.query("measure == 'fit'")
    assert [list(bar.get_xdata()) for bar in lines[::2]] == tests[
        ["ci_low", "ci_high"]
    ].values.tolist()


def test_bode_matches_scipy(study, ax):
    bank = study.banks[1]["pso"]
    (gain,) = plots.plot_bode(bank, cluster=2, ax=ax).lines
    (phase,) = plots.plot_bode(bank, cluster=2, part="phase", ax=Figure().subplots()).lines
    function, hertz = bank.functions["cluster 2"], gain.get_xdata()
    response = signal.freqz(function.numerator, function.denominator, hertz, fs=bank.fs)[1]
    drawn = 10 ** (gain.get_ydata() / 20) * np.exp(1j * np.radians(phase.get_ydata()))
    assert drawn == pytest.approx(response * np.exp(2j * np.pi * hertz * bank.lead_s))


def test_a_scheduled_bank_has_a_curve_for_each_position(study, ax):
    assert len(plots.plot_bode(study.banks[1]["scheduled"], cluster=3, ax=ax).lines) == 8


def test_an_estimate_is_aligned_with_the_pressure_and_its_gap_shaded(study, ax):
    recording = tfbank.simulate_recording(duration_s=40, delay_s=0.9, artefacts=False)
    ppg = recording.ppg.copy()
    ppg[2500:2750] = np.nan
    estimate = study.banks[1]["pso"].estimate(ppg, recording.fs)
    plots.plot_estimate(estimate, measured=recording.pressure, start_s=5, stop_s=30, ax=ax)
    measured, estimated = (line.get_ydata()[:1000] for line in ax.lines)
    assert np.corrcoef(measured, estimated)[0, 1] > 0.9
    (shade,) = (shade for shade in ax.collections if shade.get_label() == "Unusable")
    assert any(path.contains_point((21, 0.5)) for path in shade.get_paths())
    assert not any(path.contains_point((10, 0.5)) for path in shade.get_paths())


def test_a_long_signal_keeps_its_extremes(ax):
    pressure = np.zeros(500_000)
    pressure[123_457] = 2
    flags = np.zeros(len(pressure), np.uint8)
    waveform = tfbank.Waveform(pressure=pressure, unit="normalised", flags=flags, fs=125)
    drawn = plots.plot_estimate(waveform, ax=ax).lines[0].get_ydata()
    assert (len(drawn) <= 20_000, drawn.max()) == (True, 2)


def test_overlays_rank_the_subjects(study):
    fits = study.by_subject["fit"]
    best = fits[fits.drop(columns="ppg").mean().idxmax()]
    for rank, subject in (("best", best.idxmax()), ("worst", best.idxmin())):
        assert subject in plots.plot_overlay(study, rank=rank, ax=Figure().subplots()).get_title(
            "left"
        )


def test_what_cannot_be_drawn_is_explained(study, quick, cohort, ax):
    bare = quick(cohort[:2])
    with pytest.raises(TfbankError, match="swarm_runs"):
        plots.plot_orders(bare, ax=ax)
    with pytest.raises(TfbankError, match="subwaves=True"):
        plots.plot_subwaves(bare, ax=ax)
    with pytest.raises(TfbankError, match="one step"):
        plots.plot_convergence(bare.banks[1]["arx"], ax=ax)
    with pytest.raises(TfbankError, match="from 1 to 3"):
        plots.plot_poles(study.banks[1]["pso"], cluster=0, ax=ax)
    with pytest.raises(TfbankError, match="within 0 to 40 s"):
        plots.plot_inspection(tfbank.inspect_recording(cohort[0]), start_s=50, ax=ax)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "image", "start"),
    [
        (["inspect", "r0.npz"], "a.png", b"\x89PNG"),
        (["estimate", "r0.npz", "-o", "out.csv"], "a.PDF", b"%PDF"),
        (["show"], "a.svg", b"<?xml"),
    ],
)
def test_commands_draw(command, image, start, cohort, write_folder, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write_folder(tmp_path, cohort[:1]))
    assert main([*command, "--plot", image]) == 0
    assert (tmp_path / image).read_bytes().startswith(start)
    assert main([*command, "--plot", "r0.npz"]) == 1
    assert "End it in .png" in capsys.readouterr().err
