import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from daskxi import kernels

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


def local_cluster(workers=2):
    from distributed import LocalCluster

    loopback = "127.0.0.1:0"
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=loopback,
        worker_dashboard_address=loopback,
    )


@pytest.fixture(scope="module")
def client():
    """Two worker processes. Not the default scheduler: tests pass it as `scheduler=`."""
    from distributed import Client

    with local_cluster() as cluster, Client(cluster, set_as_default=False) as client:
        yield client
