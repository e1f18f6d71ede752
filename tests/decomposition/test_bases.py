"""Each basis against its formula in Jiang et al. (2018), written here in the paper's parameters."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares

from decomposition import BASES, decompose
from decomposition.model import Model

CURVES = {
    "gaussian": lambda t: 0.8 * np.exp(-2 * (t - 0.4) ** 2 / 0.15**2),
    "lognormal": lambda t: 0.3 * stats.lognorm.pdf(t, 0.5, scale=0.3),
    "rayleigh": lambda t: 7 * t * np.exp(-30 * t**2 / 2),
    "double-exponential": lambda t: 2 * (np.exp(-4 * t) - np.exp(-15 * t)),
}


@pytest.mark.slow
@pytest.mark.parametrize("basis", BASES)
def test_one_subwave_is_recovered_and_measured(basis):
    beat = CURVES[basis](np.linspace(0, 1, 1000))
    result = decompose(beat, 1, basis, baseline="zero")
    times, step = np.linspace(0, 5, 500_001, retstep=True)
    curve = CURVES[basis](times)
    assert result.fitted == pytest.approx(beat, abs=1e-7)
    assert result.subwaves()[0] == pytest.approx(beat, abs=1e-7)
    assert result.height.item() == pytest.approx(curve.max())
    assert result.time.item() == pytest.approx(times[curve.argmax()], abs=step)
    assert result.area.item() == pytest.approx(np.trapezoid(curve, times), rel=1e-5)
    width = step * np.sum(curve > curve.max() * np.exp(-0.5))
    assert result.width.item() == pytest.approx(width, abs=2 * step)
    assert not result.at_bound.any()


@pytest.mark.parametrize("polarity", ["++", "+-+"])
@pytest.mark.parametrize("basis", BASES)
def test_finite_differences_cannot_improve_on_the_analytic_descent(basis, polarity, gaussians):
    model, beat = Model(basis, polarity), gaussians(samples=100)
    peaks = np.linspace(0.2, 0.6, len(polarity))
    start = model.start(np.full_like(peaks, 0.4), peaks, peaks / 2)
    ours = model.descend(beat[None], start[None, None], steps=3000, tolerance=1e-12, damping=1.0)
    theirs = least_squares(
        lambda point: model.curves(point[None], beat.size)[0] - beat,
        ours.points[0, 0],
        bounds=(model.box[0], model.box[1] + 1e-12),
        max_nfev=50,
    )
    assert ours.costs.item() == pytest.approx(2 * theirs.cost, rel=1e-4, abs=1e-12)
