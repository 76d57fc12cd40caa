import os
from pathlib import Path

import pytest

# Set before NumPy loads: the tests run in parallel, and so do the programs they start.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# Ray reads these when it is imported, which TorchRL does while the tests are collected.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # loopback only, on any system
os.environ["RAY_AUTH_MODE"] = "disabled"


@pytest.fixture(scope="session")
def shared_data():
    """The folder of files that other people's software wrote."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MCPGYM_TEST_DATA", beside))
    if not folder.is_dir():
        pytest.skip("outside sample files are absent; MCPGYM_TEST_DATA names their folder")
    return folder
