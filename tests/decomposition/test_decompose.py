import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from decomposition import BASES, decompose, decompose_adaptive
from decomposition.least_squares import coarsen
from decomposition.model import Model

WAVES = np.array([[0.7, 0.2, 0.1], [0.5, 0.35, 0.16], [0.25, 0.62, 0.2]])


def waves_of(result):
    return np.stack([result.height, result.time, result.width], axis=-1)


def test_known_sums_are_recovered_under_noise(gaussians):
    rng = np.random.default_rng(0)
    truth = WAVES * rng.uniform(0.9, 1.1, (50, 3, 3))
    beats = [gaussians(waves) + rng.normal(0, 0.01, 1000) for waves in truth]
    result = decompose(beats, baseline="zero")
    assert waves_of(result) == pytest.approx(truth, rel=0.05)
    assert result.converged.all()
    assert not result.at_bound.any()


@pytest.mark.parametrize("polarity", ["+", "++", "+-", "+++", "++-", "+-+", "+--"])
def test_every_polarity_is_recovered_in_order(polarity, gaussians):
    truth = WAVES[: len(polarity)].copy()
    truth[:, 0] *= [1 if sign == "+" else -1 for sign in polarity]
    result = decompose(gaussians(truth), len(polarity), polarity=polarity, baseline="zero")
    assert waves_of(result)[0] == pytest.approx(truth, abs=1e-5)


def test_more_gaussians_fit_better_as_far_as_wangs_sweep_goes():
    times = np.linspace(0, 1, 400)
    beat = times * np.exp(-6 * times) * (1 + 0.2 * np.sin(25 * times))
    errors = [decompose(beat, n_waves).nrmse.item() for n_waves in (3, 7, 21)]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_subwave_narrower_than_the_coarse_beat_is_still_fitted_exactly(gaussians):
    truth = np.array([[0.9, 0.2, 0.15], [0.7, 0.5, 0.02], [0.3, 0.75, 0.2]])
    result = decompose(gaussians(truth), baseline="zero")
    assert waves_of(result)[0] == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("points", [64, 128])
def test_a_coarse_beat_keeps_the_sum_of_squares(points, gaussians):
    beat = gaussians() + np.random.default_rng(0).normal(0, 0.05, 1000)
    [coarse] = coarsen(beat[None], points)
    start = 1.1 * WAVES.reshape(1, 1, 9)
    cost = coarse.descend(Model("gaussian", "+++"), start, 0, 0.0, 1.0).costs.item()
    assert cost == pytest.approx(((gaussians(1.1 * WAVES) - beat) ** 2).sum(), rel=1e-5)


def test_signs_keep_their_order_when_another_would_fit_better(gaussians):
    beat = gaussians(WAVES * [[1, 1, 1], [-1, 1, 1], [1, 1, 1]])
    result = decompose(beat, polarity="++-", baseline="zero")
    assert np.all(result.height * [1, 1, -1] >= 0)
    assert result.mae.item() > 0.5


def test_beats_of_any_length_come_back_in_seconds_and_their_unit(gaussians):
    lengths = np.array([126, 64, 2001, 64])
    beats = [80 + 40 * gaussians(WAVES, length) for length in lengths]
    result = decompose(beats, fs=125, unit="mmHg")
    seconds = (lengths[:, None] - 1) / 125
    assert result.height == pytest.approx(np.tile(40 * WAVES[:, 0], (4, 1)), rel=0.01)
    assert result.time == pytest.approx(seconds * WAVES[:, 1], rel=0.01)
    assert result.delay == pytest.approx(seconds * [0.15, 0.42], rel=0.01)
    assert result.reflection_index[0] == pytest.approx([5 / 7, 2.5 / 7], rel=0.01)
    for index, beat in enumerate(beats):
        assert result.fitted[index] == pytest.approx(beat, abs=0.05)
        total = result.subwaves(index).sum(axis=0) + beat.min()
        assert total == pytest.approx(result.fitted[index])
        assert result.area[index].sum() == pytest.approx(np.sum(beat - 80) / 125, rel=0.01)
    assert result.table().attrs["units"]["area_1"] == "mmHg s"


def test_the_line_through_the_feet_removes_a_drift(gaussians):
    beat = gaussians(WAVES) + np.linspace(5, 5.4, 1000)
    result = decompose(beat, baseline="feet")
    assert waves_of(result)[0] == pytest.approx(WAVES, rel=0.01)
    assert result.fitted == pytest.approx(beat, abs=1e-3)


def test_errors_follow_their_definitions(gaussians):
    beat = 60 + 30 * gaussians()
    result = decompose(beat, 2)
    residual = np.abs(result.fitted - beat)
    assert result.mae.item() == pytest.approx(100 * residual.mean() / np.ptp(beat))
    assert result.max_residual.item() == pytest.approx(100 * residual.max() / np.ptp(beat))
    ratio = np.linalg.norm(residual) / np.linalg.norm(beat - beat.min())
    assert result.nrmse.item() == pytest.approx(100 * ratio)


def test_fitted_has_the_layout_of_the_beats(gaussians):
    beat = gaussians(samples=90)
    for beats in (beat, list(beat), beat[None], [beat, beat], np.empty((0, 90)), np.empty(0)):
        assert decompose(beats).fitted.shape == np.shape(beats)
    assert decompose([]).table().empty


@pytest.mark.parametrize("fit", [decompose, decompose_adaptive])
def test_bad_beats_get_reasons_and_spoil_nothing(fit, gaussians):
    good = gaussians(samples=100)
    bad = [
        ("empty", []),
        ("too short", good[:5]),
        ("flat", np.full(100, 80.0)),
        ("missing", np.r_[good, np.nan]),
        ("infinite", np.r_[good, np.inf]),
        ("missing", np.ma.masked_greater(good, 0.5)),
    ]
    result = fit([*(beat for _, beat in bad), good], fs=100)
    for index, (reason, _) in enumerate(bad):
        assert reason in result.table().reason[index]
        assert np.isnan(result.fitted[index]).all()
        assert np.isnan(result.subwaves(index)).all()
    assert result.ok.tolist() == result.converged.tolist() == [False] * len(bad) + [True]
    assert np.array_equal(result.fitted[-1], fit(good, fs=100).fitted)


def test_a_beat_below_its_baseline_is_refused(gaussians):
    assert "never rises" in decompose(-gaussians(), baseline="zero").reasons[0]


def test_a_subwave_on_a_bound_is_flagged(gaussians):
    result = decompose(gaussians([[1, 0.3, 0.1], [0.8, 1.1, 0.3]]), 2, baseline="zero")
    assert result.at_bound.tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_waves": 0}, "n_waves is 0"),
        ({"n_waves": 22}, "at most 21"),
        ({"basis": "cosine"}, "Choose one of: gaussian"),
        ({"polarity": "-++"}, "start with"),
        ({"polarity": "+x+"}, "start with"),
        ({"polarity": "+-"}, "one sign each"),
        ({"polarity": "++-", "method": "anchored"}, "positive subwaves only"),
        ({"fs": 0}, "fs is 0"),
        ({"baseline": "mean"}, "Choose one of: minimum"),
        ({"method": "pso"}, "two-stage-pso"),
        ({"target_mae": 2}, "do not apply"),
        ({"method": "mpso", "max_evaluations": 0}, "max_evaluations is 0"),
        ({"workers": 0}, "workers is 0"),
        ({"beats": np.ones((2, 2, 50))}, "shape"),
        ({"beats": np.ones((50, 1))}, "as a vector"),
        ({"beats": [np.ones((2, 50))]}, "Beat 0"),
        ({"beats": np.ones(50) * 1j}, "complex"),
        ({"beats": "beats.csv"}, "real numbers"),
    ],
)
def test_bad_arguments_are_explained(options, message, gaussians):
    with pytest.raises(ValueError, match=message):
        decompose(**{"beats": gaussians()} | options)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    beat=arrays(float, st.integers(0, 60), elements=st.floats(-1e6, 1e6)),
    basis=st.sampled_from(BASES),
    baseline=st.sampled_from(["minimum", "feet", "zero"]),
    method=st.sampled_from(["least-squares", "anchored"]),
)
def test_any_numbers_give_a_reason_or_a_finite_ordered_fit(beat, basis, baseline, method):
    result = decompose(beat, 3, basis, baseline=baseline, method=method)
    if result.reasons[0] is None:
        assert np.isfinite([*result.fitted, *result.area[0], *result.nrmse]).all()
        assert np.all(np.diff(result.time) >= 0)
    else:
        assert np.isnan(result.height).all()


def test_results_are_frozen_copies_that_can_be_pickled(gaussians):
    beat = gaussians()
    result = decompose(beat)
    beat[:] = 0
    assert result.beats.any()
    with pytest.raises(ValueError, match="read-only"):
        result.height[0, 0] = 0
    assert not result.fitted.flags.writeable
    assert pickle.loads(pickle.dumps(result)).table().equals(result.table())


def test_threads_and_batching_do_not_change_a_bit(gaussians):
    rng = np.random.default_rng(1)
    beats = [gaussians(samples=n) + rng.normal(0, 0.02, n) for n in rng.integers(80, 90, 150)]
    expected = waves_of(decompose(beats, workers=1))
    with ThreadPoolExecutor(3) as callers:
        for result in callers.map(lambda workers: decompose(beats, workers=workers), [2, 3, 4]):
            assert np.array_equal(waves_of(result), expected)
    assert np.array_equal(waves_of(decompose(beats[77]))[0], expected[77])


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forks_and_joblib_workers_agree_and_write_nothing(tmp_path):
    script = """
import multiprocessing
import numpy as np
from joblib import Parallel, delayed
from decomposition import decompose
def run(_):
    beats = np.random.default_rng(0).random((70, 1000))
    search = decompose(beats[0], method="dms-pso", max_evaluations=100)
    return decompose(beats, workers=2).mae.sum(), search.mae.item()
expected = run(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map(run, [0]) == [expected]
assert Parallel(2)([delayed(run)(0)]) == [expected]
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=300)
    assert not list(tmp_path.iterdir())


def test_real_beats_reach_the_best_known_fit(real_beats):
    result = decompose(real_beats["pressure"])
    costs = ((result.fitted - real_beats["pressure"]) ** 2).sum(axis=1)
    assert np.mean(costs <= 1.01 * real_beats["best_sse"]) >= 0.99


def test_a_beat_that_barely_rises_above_its_baseline_can_be_anchored():
    beat = np.where(np.arange(49) == 8, 0.0625, -50.0)
    assert np.isfinite(decompose(beat, baseline="zero", method="anchored").height).all()
