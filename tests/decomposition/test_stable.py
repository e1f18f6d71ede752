import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import minimize

import tfbank
from decomposition import Comparison, compare, decompose, stable
from decomposition.checks import collect_warnings
from decomposition.least_squares import coarsen
from decomposition.model import Model

FS = 125
TIMES_S = np.arange(101) / FS
USUAL = np.array([[0.6, 0.115, 0.075], [0.7, 0.2, 0.125], [0.27, 0.41, 0.28]])


def pulse(waves=USUAL, times_s=TIMES_S):
    height, peak, width = np.transpose(waves)[..., None]
    return (height * np.exp(-2 * ((times_s - peak) / width) ** 2)).sum(axis=0)


@pytest.fixture(scope="module")
def rounded():
    """Simulated beats that differ little, between two in systole and two in diastole."""
    shapes = [
        [(0.25, 0.13, 0.09), (0.8, 0.22, 0.15), (0.35, 0.4, 0.2), (late, 0.62, 0.2)]
        for late in np.tile([0.26, 0.34], 10)
    ]
    return [pulse(shape) for shape in shapes]


@pytest.mark.parametrize("n_waves", [3, 4, 5])
@pytest.mark.parametrize("fs", [FS, None])
def test_it_reaches_the_minimum_that_scipy_finds_for_the_documented_cost(n_waves, fs):
    times = np.linspace(0, 1, 1000)
    beat = pulse([*USUAL, (0.08, 0.36, 0.08)], 0.8 * times)
    beat = (beat - beat.min()) / np.ptp(beat)
    prior = stable._shipped()[stable.prior_name(n_waves, timed=fs is not None)]
    known = stable.covariates(*coarsen(beat[None], stable.NODES), fs and np.array([0.8]))
    centre = known[0] @ prior.centre

    def cost(logs):
        residual = pulse(np.exp(logs).reshape(-1, 3), times) - beat
        misfit = 2 * 0.02**2 * (np.sqrt(1 + (residual / 0.02) ** 2) - 1)
        return 1e4 * (misfit.mean() + prior.stiffness @ (logs - centre) ** 2)

    found = decompose(beat, n_waves, fs=fs and 999 / 0.8, method="stable")
    ours = np.column_stack([found.height[0], found.time[0] / found.duration, found.spread[0]])
    # Four or five Gaussians keep other minima, so SciPy then starts 5% off in this one's basin.
    start = centre if n_waves == 3 else np.log(1.05 * ours.ravel())
    expected = np.exp(minimize(cost, start, method="L-BFGS-B", tol=1e-12).x).reshape(-1, 3)
    assert found.converged.all()
    assert ours == pytest.approx(expected, abs=0.004)


def test_where_least_squares_jumps_and_says_so_the_stable_fit_does_not(rounded):
    with pytest.warns(tfbank.TfbankWarning, match='jump between 100%.*method="stable"') as said:
        closest = decompose(rounded, fs=FS)
    assert said[0].filename == __file__
    assert closest.jump_share == 1
    assert "between 100.0% of like beats" in repr(closest)
    steady = decompose(rounded, fs=FS, method="stable")
    assert steady.jump_share == 0
    assert np.ptp(steady.reflection_index[:, 0]) < 0.1 * np.ptp(closest.reflection_index[:, 0])


def test_unlike_beats_are_no_jump():
    other = pulse(USUAL * [[1.5, 1, 1], [0.4, 1, 1], [1, 1, 1]])
    assert np.isnan(decompose([pulse(), other] * 5, fs=FS).jump_share)


@pytest.mark.parametrize(("fs", "least"), [(FS, 0.85), (None, 0.75)])
def test_real_differences_still_show(fs, least):
    higher, later = USUAL.copy(), USUAL.copy()
    higher[1, 0] *= 1.15
    later[1, 1] += 0.016
    found = decompose([pulse(w) for w in (USUAL, higher, later)], fs=fs, method="stable")
    assert found.height[0] == pytest.approx(USUAL[:, 0], abs=0.04)
    assert 0.85 < (found.height[1, 1] - found.height[0, 1]) / (0.15 * 0.7) < 1.1
    assert least < (found.time[2, 1] - found.time[0, 1]) * 0.8 / found.duration[0] / 0.016 < 1.1


def test_the_heights_hardly_depend_on_where_the_foot_was_put():
    found = decompose(
        [pulse(times_s=TIMES_S + shift_s) for shift_s in (-0.016, 0.016)], fs=FS, method="stable"
    )
    assert np.diff(found.time[:, 0]) == pytest.approx(-0.032, abs=0.005)
    assert np.abs(np.diff(np.log(found.reflection_index[:, 0]))) < 0.15


@pytest.mark.parametrize("n_waves", [3, 5])
def test_a_beat_gives_the_same_alone_in_blocks_in_threads_and_in_any_unit(n_waves, stranger):
    beats = [*tfbank.cut_beats(stranger.ppg, 125, kind="ppg").beats, []] * 3
    options = {"n_waves": n_waves, "fs": FS, "method": "stable"}
    whole = decompose(beats, workers=2, **options).to_frame()
    for block in (slice(0, 1), slice(17, 150)):
        part = decompose(beats[block], workers=1, **options).to_frame()
        assert part.equals(whole[block].reset_index(drop=True).rename_axis("beat"))
    scaled = decompose(80 + 40 * beats[0], **options)
    assert scaled.height[0, 1] == pytest.approx(40 * whole["height_2"][0], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "other"),
    [
        ({"n_waves": 2}, "least-squares"),
        ({"n_waves": 6}, "anchored"),
        ({"basis": "lognormal"}, "anchored"),
        ({"polarity": "++-"}, "least-squares"),
    ],
)
def test_other_models_are_refused_and_compare_keeps_least_squares_for_them(options, other):
    with pytest.raises(ValueError, match=f"three, four or five positive Gaussians.*{other}"):
        decompose(pulse(), method="stable", **options)
    assert compare(pulse(), pulse(), **options).measured.method == "least-squares"


@pytest.mark.parametrize("fs", [FS, None, 1e-3, 1e9])
def test_what_is_no_pulse_gets_finite_subwaves_and_a_warning(fs):
    rng = np.random.default_rng(0)
    odd = [pulse()[::-1], -pulse(), rng.normal(size=100), np.eye(1, 4000, 7)[0], np.arange(10)]
    with pytest.warns(tfbank.TfbankWarning, match="unlike the pulses of its prior"):
        decompose(-pulse(), fs=fs, method="stable")
    with collect_warnings():
        found = decompose(odd, fs=fs, method="stable")
    assert np.isfinite(found.to_frame().filter(regex="height|time|width")).all().all()


def test_a_comparison_is_stable_by_default_and_says_when_few_pairs_match(rounded):
    sides = rounded[:1] * 4, [rounded[0], *rounded[1:2] * 3]
    found = compare(*sides, fs=FS)
    assert (found.measured.method, found.matched_share) == ("stable", 1)
    with pytest.warns(tfbank.TfbankWarning, match=r"Only 1 of 4 pairs are matched \(25%\)"):
        old = compare(*sides, fs=FS, method="least-squares")
    assert old.measured.to_frame().equals(decompose(sides[1], fs=FS).to_frame())
    assert "1 matched (25%)" in repr(old)
    assert old.summary().attrs["matched_share"] == 0.25
    legend = old.plot(ax=Figure().subplots()).get_legend()
    assert legend.get_title().get_text() == "25% of pairs matched"
    with pytest.warns(tfbank.TfbankWarning, match="Only 1 of 4"):
        Comparison(estimated=old.estimated, measured=old.measured)


def test_every_prior_is_shipped():
    for n_waves in stable.WAVE_COUNTS:
        for timed in (True, False):
            prior = stable._shipped()[stable.prior_name(n_waves, timed=timed)]
            assert prior.centre.shape == (5 + timed, 3 * n_waves)
            assert np.all(np.diff(prior.centre[0, 1::3]) > 0)
            assert stable.has_prior(Model("gaussian", "+" * n_waves))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pressure", "ppg"])
def test_a_real_rounded_pulse_keeps_its_reflection_index(kind, real_data):
    recording = tfbank.read_recording(real_data / "icu" / "validation" / "b485l.hea")
    with warnings.catch_warnings(action="ignore"):
        found = tfbank.decompose_signal(recording, kind=kind, method="stable").decomposition
        analysed = tfbank.analyse_pulses(recording, kind=kind).beats["reflection_index"].dropna()
    assert found.jump_share < 0.02
    for index in (found.reflection_index[:, 0], analysed):
        low, high = np.percentile(index, [5, 95])
        assert high / low < 1.6  # least squares spans 0.6 to 2.5
