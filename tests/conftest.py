import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings; tests that ask for it skip without it."""
    folder = os.environ.get("TFBANK_DATA")
    if not folder:
        pytest.skip("TFBANK_DATA is not set")
    return Path(folder).resolve()
