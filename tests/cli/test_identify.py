"""`tfbank identify`, and the plots of what it finds."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal

import tfbank
from tfbank.cli import main

COLUMNS = ["-u", "valve", "-y", "flow"]


def experiment(seed):
    u, noise = np.random.default_rng(seed).normal(size=(2, 800))
    return u, signal.lfilter([0, 0, 2], [1, -1.5, 0.7], u) + 0.2 * noise + 10 * seed


def write(name, seed, step_s=60):
    u, y = experiment(seed)
    pd.DataFrame({"time_s": step_s * np.arange(800), "flow": y, "valve": u}).to_csv(
        name, index=False
    )
    return name


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_tables_become_a_summary_coefficients_and_a_plot(tmp_path, capsys):
    files = [write("a.csv", 0), write("b.csv", 1), "--validate", write("c.csv", 2)]
    outputs = ["-o", "model.csv", "--plot", "model.svg"]
    assert main(["identify", *files, *COLUMNS, "--order", "2,1", "--delay", "auto", *outputs]) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    assert "2 sample(s), 120 s" in printed.out
    assert "1,596 of 1,600" in printed.out
    table = pd.read_csv("model.csv", index_col="coefficient")
    assert list(table.index) == ["b2", "a1", "a2"]
    assert all(abs(table["value"] - [2, -1.5, 0.7]) < 4 * table["standard_error"])
    assert b"<svg" in (tmp_path / "model.svg").read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "'valve'"),
        (["fast.csv", *COLUMNS], "Resample them"),
        ([*COLUMNS, "-o", "a.csv"], "a.csv"),
        ([*COLUMNS, "--fs", "0"], "positive rate"),
    ],
)
def test_mistakes_are_explained(words, message, capsys):
    write("fast.csv", 0, step_s=1)
    assert main(["identify", write("a.csv", 0), *words]) == 1
    assert message in capsys.readouterr().err


def test_plots_show_the_band_and_the_bounds():
    found = tfbank.identify(*experiment(0), order=(2, 1), delay=2)
    seen, (gain, residual, step) = found.validate(), Figure().subplots(3)
    hertz, band = found.plot(ax=gain).lines[-1].get_xdata(), gain.collections[0].get_paths()[0]
    assert band.vertices[:, 1].max() == pytest.approx(
        20 * np.log10(found.gain_interval(hertz)[1].max())
    )
    bound = tfbank.plots.plot_correlation(seen, against="input", ax=residual).patches[0]
    assert bound.get_path().get_extents(bound.get_patch_transform()).height == pytest.approx(
        2 * seen.cross_correlation_bound
    )
    settled = tfbank.plots.plot_response(found, ax=step).lines[-1].get_ydata()[-1]
    assert settled == pytest.approx(2 / 0.2, rel=0.02)


def test_slow_poles_are_enlarged():
    slow = tfbank.TransferFunction(numerator=[1], denominator=np.poly([0.99, 0.98]), fs=1)
    (inset,) = tfbank.plots.plot_poles(slow, ax=Figure().subplots()).child_axes
    left, right = inset.get_xlim()
    assert 0.97 < left < 0.98 < 1 < right < 1.01


def test_a_negative_delay_and_a_drift_reach_the_fit(tmp_path, capsys):
    u = np.random.default_rng(0).normal(size=500)
    table = np.column_stack([u[:-3], 2 * u[3:] + np.arange(497) / 50])
    np.savetxt(tmp_path / "late.csv", table, delimiter=",", header="u,y", comments="")
    options = ["--order", "0,1", "--delay", "-3", "--detrend"]
    assert main(["identify", str(tmp_path / "late.csv"), *options]) == 0
    printed = capsys.readouterr().out
    assert "Steady gain: 2 " in printed
    assert "100.0%" in printed


def test_the_enlargement_covers_no_root():
    zeros, poles = np.poly([-1.45j, 1.45j, 0.3 - 2j, 0.3 + 2j]), np.poly([0.99, 0.98, -0.9j, 0.9j])
    function = tfbank.TransferFunction(numerator=zeros, denominator=poles, fs=1)
    ax = tfbank.plots.plot_poles(function, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    drawn = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
    assert drawn[:, 1].min() > ax.child_axes[0].get_window_extent().ymax


def test_long_data_are_thinned_to_stretches_from_start_to_end(capsys):
    u, noise = np.random.default_rng(0).normal(size=(2, 120_000))
    gain = np.where(np.arange(len(u)) < len(u) / 2, 1, 3)
    y = gain * signal.lfilter([1], [1, -0.5], u) + 0.1 * noise
    with pytest.warns(tfbank.TfbankWarning, match="Only 30,000 of the 120,000 samples"):
        found = tfbank.identify(u, y, order=1, method="gradient", max_samples=30_000)
    assert found.function.numerator == pytest.approx([2], abs=0.05)  # both halves count
    assert found.function.denominator == pytest.approx([1, -0.5], abs=0.02)
    with pytest.warns(tfbank.TfbankWarning, match="In the validation: Only 30,000"):
        assert len(found.validate(u, y).measured) == 30_000

    assert main(["identify", write("a.csv", 1), *COLUMNS, "--max-samples", "400"]) == 0
    assert "Only 400 of the 800 samples" in capsys.readouterr().err
