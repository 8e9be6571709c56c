import contextlib
import importlib
import os
from pathlib import Path

import pytest

# Beside another busy test process, torch and BLAS run many times slower on threads of their own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# On a busy machine a Dask worker can spend its usual 30 s on our imports, and be dropped for its silence.
os.environ.setdefault("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "300s")

DATA = Path(os.environ.get("BATTBENCH_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data").resolve()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """QuantEcon fills Numba's cache on import. Workers that do so at once can mix their halves, and LLVM aborts."""
    with contextlib.suppress(ImportError):
        importlib.import_module("quantecon")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BATTBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("BATTBENCH_DATA", raising=False)  # only tests that ask for `site_files` get it
        yield


@pytest.fixture(scope="session")
def data():
    if not (DATA / "meter").is_dir():
        pytest.skip("no folder of real meter, weather and tariff files; name one with BATTBENCH_DATA")
    return DATA


@pytest.fixture
def site_files(monkeypatch):
    """The environments find the families' readings."""
    if not (DATA / "sites").is_dir():
        pytest.skip("no readings of the measured sites; run battbench data --out FOLDER, and set BATTBENCH_DATA to it")
    monkeypatch.setenv("BATTBENCH_DATA", str(DATA))
    return DATA


@pytest.fixture(scope="session")
def v0_optimum():
    from dp_baseline import solve

    return solve("phoenix_day")
