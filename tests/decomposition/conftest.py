import numpy as np
import pytest


@pytest.fixture(scope="session")
def gaussians():
    """Simulates a beat from rows of height, peak time and width, by Liu's formula."""

    def simulate(waves=((0.7, 0.2, 0.1), (0.5, 0.35, 0.16), (0.25, 0.62, 0.2)), samples=1000):
        height, peak, width = np.transpose(waves)[..., None]
        times = np.linspace(0, 1, samples)
        return (height * np.exp(-2 * (times - peak) ** 2 / width**2)).sum(axis=0)

    return simulate


@pytest.fixture(scope="session")
def real_beats(real_data):
    """Selected clean beats with their best known fits, which prepare_data.py does not build."""
    if not (path := real_data / "beats.npz").is_file():
        pytest.skip("the data folder has no beats.npz")
    with np.load(path) as archive:
        return dict(archive)
