import numpy as np
import pytest

from decomposition import decompose_adaptive
from decomposition.adaptive import best_compromise, key_point_errors
from decomposition.key_points import find_key_points

FOUR = [(0.8, 0.18, 0.1), (0.5, 0.3, 0.13), (0.4, 0.55, 0.16), (0.12, 0.74, 0.16)]
FIVE = [(0.8, 0.14, 0.07), (0.6, 0.27, 0.09), (0.45, 0.45, 0.1), (0.3, 0.63, 0.1), (0.2, 0.8, 0.1)]
TYPES = {
    1: [(1, 0.2, 0.15), (0.4, 0.55, 0.2)],
    2: [(1, 0.2, 0.17), (0.3, 0.44, 0.3)],
    3: [(1, 0.22, 0.18), (0.35, 0.38, 0.4)],
    4: [(0.6, 0.14, 0.1), (1, 0.32, 0.24)],
    5: [(1, 0.4, 0.4)],
}


@pytest.mark.parametrize("pulse_type", TYPES)
def test_simulated_pulse_types_are_told_apart(pulse_type, gaussians):
    beat = gaussians(TYPES[pulse_type])
    assert find_key_points(beat / beat.max()).pulse_type == pulse_type


def test_starting_values_sit_on_the_features_of_a_notched_pulse(gaussians):
    landmarks = find_key_points(gaussians(TYPES[1]))
    # A Gaussian curves upwards most at sqrt(3) sigma from its peak.
    assert landmarks.peaks == pytest.approx([0.2, 0.2 + 3**0.5 * 0.075, 0.55, 0.775], abs=0.015)


def test_a_fifth_gaussian_is_added_only_when_needed(gaussians):
    result = decompose_adaptive([gaussians(FOUR), gaussians(FIVE)], baseline="zero", max_weight=5)
    assert result.table().n_waves.tolist() == [4, 5]
    assert result.criteria_met.all()
    assert result.time[0, :4] == pytest.approx(np.array(FOUR)[:, 1], abs=1e-4)
    assert np.isnan(result.time[0, 4])
    assert result.time[1] == pytest.approx(np.array(FIVE)[:, 1], abs=1e-4)


def test_unmet_criteria_are_reported():
    result = decompose_adaptive(np.sin(np.linspace(0, 8 * np.pi, 200)) ** 2, max_weight=2)
    assert result.ok.item()
    assert not result.criteria_met.item()


def test_errx_is_in_seconds_when_the_rate_is_known():
    beat = np.interp(np.arange(200), [0, 30, 90, 110, 199], [0, 1, 0.3, 0.4, 0])
    in_beats, in_seconds = (decompose_adaptive(beat, fs=fs, max_weight=1) for fs in (None, 100))
    assert in_seconds.errx == pytest.approx(1.99 * in_beats.errx)
    assert in_beats.errx > 0


def test_key_point_errors_add_up_over_crests(gaussians):
    beat = gaussians([(1, 200 / 999, 0.05), (0.5, 600 / 999, 0.05)])
    curve = gaussians([(0.9, 203 / 999, 0.05), (0.55, 595 / 999, 0.05)])
    errors = key_point_errors(curve[None], beat, np.array([200, 600]))
    assert errors[0] == pytest.approx([8 / 999, 0.15])


def test_the_compromise_beats_the_extremes_and_ties_go_to_the_first():
    assert best_compromise(np.array([[0, 9, 1], [2, 2, 1.2], [9, 0, 2]])) == 1
    assert best_compromise(np.ones((4, 3))) == 0


def test_weights_bring_real_crests_closer(real_beats):
    beats = real_beats["ppg"][::10]
    weighted, plain = decompose_adaptive(beats), decompose_adaptive(beats, max_weight=1)
    assert np.mean(weighted.nrmse < 2) >= 0.9
    assert weighted.erry.mean() < plain.erry.mean()
