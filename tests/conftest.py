import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from daskxi import kernels
from daskxi.cli.workers import local_cluster

os.environ.setdefault("MPLBACKEND", "Agg")
common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=80, **common)
settings.register_profile("long", max_examples=5000, **common)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the public catalogues and reference values in ../shared are absent")
    return SHARED


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def variant(request, monkeypatch):
    if request.param not in kernels.available():
        pytest.skip(f"this CPU cannot run {request.param}")
    monkeypatch.setenv(kernels.VARIABLE, request.param)


@pytest.fixture(scope="module")
def client():
    """Two worker processes. Not the default scheduler: tests pass it as `scheduler=`."""
    from distributed import Client

    with (
        local_cluster(2, 1, "auto", lean=False) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
