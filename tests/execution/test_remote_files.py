"""Catalogues on an HTTP server of this machine that fails for a while, and writes that fail."""

import errno
import functools
import http.server
import io
import itertools
import os
import threading

import numpy as np
import pytest
from astropy.table import Table

import daskxi as dx
from daskxi.execution import outages

POINTS = np.random.default_rng(0).random((4, 300, 3)) * 50
OPTIONS = {"bins": [1, 5, 10], "window": dx.Box(50, periodic=True)}
NAMES = "mock0.fits", "mock1.hdf5", "mock2.parquet", "mock3.csv"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It answers with `server.status(number of the request, path)`, unless that is None."""
    pytest.importorskip("aiohttp")
    monkeypatch.setattr(outages, "FIRST_PAUSE", 1e-4)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name, points in zip(NAMES, POINTS, strict=True):
        options = {"path": "t"} if name.endswith("hdf5") else {}
        Table(points, names=list("xyz")).write(tmp_path / name, **options)
    requests = itertools.count()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            status = server.status(next(requests), self.path)
            if status or "Range" not in self.headers:
                return self.send_error(status) if status else super().send_head()
            first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            content = (tmp_path / self.path[1:]).read_bytes()[first : last + 1]
            self.send_response(206)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            return io.BytesIO(content)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(("status", "period"), [(429, 7), (502, 11), (504, 13)])
def test_no_mock_is_lost_to_a_server_that_comes_back(server, status, period):
    server.status = lambda request, _: status if request % period < 3 else None
    job = dx.correlate_many(f"{server.url}/mock*", **OPTIONS)
    expected = dx.correlate_many(list(POINTS), **OPTIONS).compute()
    np.testing.assert_array_equal(job.compute(scheduler="sync").xi, expected.xi)


def test_a_saved_result_is_waited_for(server, tmp_path):
    result = dx.correlate(POINTS[0], **OPTIONS).compute()
    result.save(tmp_path / "xi.npz")
    server.status = lambda request, _: 503 if request % 7 < 3 else None
    np.testing.assert_array_equal(dx.load(f"{server.url}/xi.npz").xi, result.xi)


def test_a_server_that_stays_away_stops_the_job_but_a_missing_file_does_not(server, monkeypatch):
    monkeypatch.setattr(outages, "PATIENCE_SECONDS", 0.05)
    job = dx.correlate_many([f"{server.url}/{name}" for name in NAMES], **OPTIONS)
    server.status = lambda _, path: 502 if "mock2" in path else None
    with pytest.raises(ConnectionError, match=r"out of reach.*mock2"):
        job.compute(scheduler="sync")
    server.status = lambda _, path: 404 if "mock2" in path else None
    with pytest.warns(dx.DaskxiWarning, match=r"There is no file .*mock2"):
        assert len(job.compute(scheduler="sync")) == 3


def test_a_failed_write_names_its_file_and_leaves_the_old_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    result = dx.correlate(POINTS[0], **OPTIONS).compute()
    (tmp_path / "xi.fits").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"xi\.fits cannot be written: No space") as caught:
        result.export(tmp_path / "xi.fits", overwrite=True)
    assert caught.value.errno == errno.ENOSPC
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
