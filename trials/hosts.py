"""An ingest and a measurement on three hosts behind slow links, which are cut, and one is lost."""

import os
import signal
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import job
import slowly
from distributed import Client, LocalCluster
from isolation import ADDRESS, isolated, run, start

DELAY_MS, JITTER_MS = 20, 5
# Dask gives a silent worker up after 30 s.
SHORT_CUT_SECONDS = 5
WAITING_SECONDS = 90


class Host:
    """A network namespace with one worker. Its link runs through a filter that delays packets."""

    def __init__(self, number: int, scheduler: str, folder: Path) -> None:
        self.name, self.address = f"host{number}", f"10.77.0.{10 + number}"
        name, log = self.name, folder / f"{self.name}.log"
        run(f"ip netns add {name}")
        run(f"ip link add {name}-wire up type bridge")
        run(f"ip link add {name} up master {name}-wire type veth peer eth0 netns {name}")
        for tap, bridge in ((f"{name}-far", f"{name}-wire"), (f"{name}-near", "lan")):
            run(f"ip tuntap add {tap} mode tap")
            run(f"ip link set {tap} up master {bridge}")
        for setting in ("link set lo up", "link set eth0 up"):
            run(f"ip -n {name} {setting}")
        run(f"ip -n {name} address add {self.address}/24 dev eth0")
        start(f"vde_switch --daemon --hub --tap {name}-far --sock /run/{name}", log).wait()
        delay = f"wirefilter -v /run/{name}:tap://{name}-near -d {DELAY_MS}+{JITTER_MS}"
        start(f"sh -c 'sleep infinity | {delay}'", log)
        worker = f"{sys.executable} -m distributed.cli.dask_worker {scheduler} --name {name}"
        options = f"--interface eth0 --dashboard-address {self.address}:0 --no-dashboard"
        self._worker = start(
            f"ip netns exec {name} {worker} {options} --nthreads 1 --preload slowly",
            log,
            start_new_session=True,
        )

    def cut(self) -> None:
        """Packets vanish, and neither side is told."""
        run(f"ip link set {self.name}-near nomaster")

    def mend(self) -> None:
        run(f"ip link set {self.name}-near master lan")

    def lose(self) -> None:
        self.cut()
        os.killpg(self._worker.pid, signal.SIGKILL)

    def is_in(self, client: Client) -> bool:
        return any(self.address in worker for worker in client.nthreads())

    def wait_until_busy(self, client: Client, running: Future) -> None:
        def is_busy() -> bool:
            if running.done():
                running.result()
                raise SystemExit("FAILED: the job ended before all had been done to it")
            return any(self.address in w and tasks for w, tasks in client.processing().items())

        job.wait_for(is_busy, f"a task on {self.name}")


def trial(folder: Path) -> None:
    expected, tasks = job.run_locally(folder)
    os.environ[slowly.PAUSE_VARIABLE] = str(WAITING_SECONDS / tasks)
    store, done = folder / "store", folder / "done"
    with (
        LocalCluster(n_workers=0, host=ADDRESS, dashboard_address=f"{ADDRESS}:0") as cluster,
        Client(cluster) as client,
    ):
        hosts = [Host(number, cluster.scheduler_address, folder) for number in range(3)]
        client.wait_for_workers(len(hosts), timeout=120)
        begun = time.monotonic()
        client.run(os.getpid)
        trip = (time.monotonic() - begun) * 1e3
        job.require(trip > 2 * (DELAY_MS - JITTER_MS), f"a call to the hosts takes {trip:.0f} ms")
        pool = ThreadPoolExecutor(1)

        running = pool.submit(job.galaxies().to_zarr, store, progress=False)
        job.wait_for(lambda: job.kept(store, "sorting") or running.done(), "the sorting")
        hosts[0].wait_until_busy(client, running)
        hosts[0].lose()
        running.result()
        job.require(not hosts[0].is_in(client), "the ingest ended, though a host was lost in it")

        running = pool.submit(job.measure, store, done)
        job.wait_for(lambda: job.kept(done) or running.done(), "the count")
        hosts[1].wait_until_busy(client, running)
        hosts[1].cut()
        time.sleep(SHORT_CUT_SECONDS)
        hosts[1].mend()
        job.require(hosts[1].is_in(client), "a worker outlasted a short cut in the count")

        job.wait_for(lambda: job.kept(done, "integrals") or running.done(), "the integrals")
        hosts[2].wait_until_busy(client, running)
        hosts[2].cut()
        job.wait_for(lambda: not hosts[2].is_in(client), "Dask to give the worker up")
        hosts[2].mend()
        job.require(not running.done(), "another was given up after a long cut in an integral")
        job.require_same_bits(running.result(), expected, "separate hosts")


if __name__ == "__main__":
    isolated(trial, ["vde_switch", "wirefilter"], seconds=500)
