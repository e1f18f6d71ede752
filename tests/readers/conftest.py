from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def wave():
    """Eight seconds at 125 Hz, with few enough digits to survive any format."""
    time = np.arange(1000) / 125
    ppg = np.round(2 + np.sin(7 * time) + 0.3 * np.sin(14 * time + 1), 4)
    abp = np.round(90 + 25 * np.sin(7 * time + 0.5), 2)
    for values in (time, ppg, abp):
        values.flags.writeable = False
    return SimpleNamespace(time=time, ppg=ppg, abp=abp)


@pytest.fixture
def table(wave):
    """Make the text of a table from its header and the format of a row."""

    def text(header="time,ppg,abp", row="{t:.3f},{p},{a}", keep=slice(None)):
        lines = [
            row.format(i=i, t=wave.time[i], ms=8 * i, p=wave.ppg[i], a=wave.abp[i])
            for i in np.arange(1000)[keep]
        ]
        return "\n".join([header, *lines] if header else lines) + "\n"

    return text


@pytest.fixture
def assert_wave(wave):
    """Check a recording against `wave`, with NaN at the `missing` samples."""

    def check(recording, *, missing=slice(0), atol=1e-9):
        assert recording.fs == 125
        for values, clean in ((recording.ppg, wave.ppg), (recording.pressure, wave.abp)):
            expected = clean.copy()
            expected[missing] = np.nan
            np.testing.assert_allclose(values, expected, rtol=0, atol=atol)

    return check
