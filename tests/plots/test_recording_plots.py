from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import tfbank
from tfbank.report import composing, figures
from tfbank.signals.flags import BeatTable, Flag


@pytest.fixture
def drawn(monkeypatch):
    """The figures that would have been saved."""
    saved = []
    monkeypatch.setattr(composing, "save", lambda figure, path: saved.append(figure))
    return saved


def read_off_the_right_axis(ax, line):
    """A line's values, as a reader would find them from where it lies beside that axis."""
    ax.figure.draw_without_rendering()
    (axis,) = ax.child_axes
    return axis.transData.inverted().transform(ax.transData.transform(line.get_xydata()))[:, 1]


def test_the_measured_pressure_can_be_read_in_mmhg(stranger, banks):
    estimated = tfbank.plots.plot_estimate(
        banks["pso"].estimate(stranger), measured=stranger, ax=Figure().subplots()
    )
    inspected = tfbank.plots.plot_inspection(
        tfbank.inspect_recording(stranger), ax=Figure().subplots()
    )
    for ax, line in ((estimated, 0), (inspected, 1)):
        read = np.nanpercentile(read_off_the_right_axis(ax, ax.lines[line]), [5, 50, 95])
        np.testing.assert_allclose(read, np.percentile(stranger.pressure, [5, 50, 95]), atol=1)


def test_the_drawn_pressure_follows_a_slip(stranger, banks):
    ppg = np.append(stranger.ppg[:3750], stranger.ppg[3725:-25])
    ax = banks["pso"].estimate(ppg, 125).plot(measured=stranger.pressure, ax=Figure().subplots())
    measured, estimated = (line.get_ydata() for line in ax.lines)
    for half in (slice(250, 3500), slice(4000, None)):
        assert np.corrcoef(measured[half], estimated[half])[0, 1] > 0.9


def test_an_estimates_figure_shows_the_ppg_and_a_usable_detail(stranger, banks, drawn):
    ppg = stranger.ppg.copy()
    ppg[2500:5000] = -9999
    figures.save_estimate(banks["pso"].estimate(ppg, 125), replace(stranger, ppg=ppg), "")
    whole, *_, detail, pressure = drawn[0].axes
    np.testing.assert_array_equal(whole.lines[0].get_ydata(), ppg)
    assert whole.get_ylim()[0] > -10
    assert whole.collections[0].zorder < whole.lines[0].zorder
    assert not detail.collections
    assert np.ptp(detail.get_xlim()) == pytest.approx(10, abs=0.02)
    assert pressure.lines[0].get_label().startswith("Measured")


def test_an_inspections_figure_shows_the_delay(stranger, drawn):
    inspection = tfbank.inspect_recording(stranger)
    figures.save_inspection(inspection, "")
    assert np.nanmedian(drawn[0].axes[1].lines[0].get_ydata()) == pytest.approx(inspection.delay_s)


@pytest.mark.parametrize("first", [0, 37, 88])
def test_the_detail_is_wherever_the_usable_beats_are(first):
    flags = np.full(100, Flag.NOISY, np.uint8)
    flags[first : first + 12] = Flag.OK
    beats = BeatTable(start_s=np.arange(100.0), stop_s=np.arange(1.0, 101), flags=flags)
    assert first <= figures.detail_start_s(beats, 100) <= first + 2


@pytest.mark.parametrize("ppg", [np.ones(4000), np.arange(100.0)])
def test_a_recording_without_a_pulse_is_still_drawn(ppg, tmp_path):
    recording = tfbank.Recording(ppg=ppg, pressure=np.full(len(ppg), 90.0), fs=125)
    figures.save_inspection(tfbank.inspect_recording(recording), tmp_path / "look.png")
    assert (tmp_path / "look.png").read_bytes().startswith(b"\x89PNG")


def test_the_band_and_the_expected_fit_are_drawn(stranger, banks, drawn):
    estimate = banks["pso"].estimate(stranger)
    figures.save_estimate(estimate, stranger, "")
    _, pressure, expected, *_ = drawn[0].axes
    np.testing.assert_allclose(expected.lines[0].get_ydata(), estimate.expected_fit)
    heights = pressure.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (estimate.lower.min(), estimate.upper.max())
    assert drawn[0].get_suptitle() == "Simulated data"
