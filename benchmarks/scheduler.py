"""What the client and the scheduler spend on each task of a count of a billion galaxies.

The tasks are the real ones, but their kernel only waits, so hundreds of workers fit on one machine.
Times are the processor time of each process, which the crowd of workers hardly changes.
"""

import argparse
import asyncio
import contextlib
import logging
import multiprocessing
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import dask
import numpy as np
from distributed import Client, Scheduler, SchedulerPlugin, Worker
from scale import planned_count
from timing import row, start_table

from daskxi.cli.workers import LEAN
from daskxi.counting import pairs

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
SETTINGS = LEAN | {
    "distributed.worker.memory.monitor-interval": "1h",
    "distributed.admin.tick.limit": "1h",
}
PROCESSES, THREADS = 2, 4
# The workers' heartbeats cost the scheduler time too, which is measured apart and subtracted.
IDLE_SECONDS = 4
# A tenth of what the real tasks take, so that they come as from ten times as many workers.
WAIT_SECONDS = 1


def wait(setup: Any, *_: Any) -> dict[int, np.ndarray]:
    time.sleep(WAIT_SECONDS)
    return {0: np.zeros(setup.counter.bins.size)}


def serve(address: str | None, workers: int, addresses: Any) -> None:
    """A scheduler, or else many workers in this one process."""

    async def run() -> None:
        if address is None:
            addresses.put((await Scheduler(port=0, **LOOPBACK)).address)
        for _ in range(workers):
            await Worker(address, nthreads=THREADS, memory_limit=0, **LOOPBACK)
        await asyncio.Event().wait()

    logging.disable(logging.WARNING)
    with dask.config.set(SETTINGS):
        asyncio.run(run())


@contextlib.contextmanager
def crowd(workers: int) -> Iterator[Client]:
    context = multiprocessing.get_context("fork")
    addresses = context.Queue()
    processes = [context.Process(target=serve, args=(None, 0, addresses), daemon=True)]
    processes[0].start()
    arguments = (address := addresses.get(timeout=60)), workers // PROCESSES, None
    for _ in range(PROCESSES):
        processes.append(context.Process(target=serve, args=arguments, daemon=True))
        processes[-1].start()
    try:
        with Client(address, timeout=120) as client:
            client.wait_for_workers(workers // PROCESSES * PROCESSES, timeout=120)
            yield client
    finally:
        for process in processes:
            process.kill()


class Intake(SchedulerPlugin):
    """Notes the processor time at which the scheduler has taken a graph in."""

    def update_graph(self, scheduler: Any, **_: Any) -> None:
        scheduler.intake_ended = time.process_time()


def thinned_count(share: int) -> pairs.PairCount:
    """With one of its tasks in `share`."""
    count = planned_count()
    chunk_pairs, batches = count._schedule
    count._schedule = chunk_pairs, batches[::share]
    return count


def measure(client: Client, count: pairs.PairCount) -> None:
    batches = count._schedule[1]
    client.register_plugin(Intake())
    idle = client.run_on_scheduler(_clock)
    time.sleep(IDLE_SECONDS)
    served = client.run_on_scheduler(_clock)
    idle = (served - idle) / IDLE_SECONDS
    start, own = time.monotonic(), time.process_time()
    with mock.patch.object(pairs, "count_batch", wait):
        count.compute(progress=False)
    own, ended = time.process_time() - own, client.run_on_scheduler(_clock)
    seconds = time.monotonic() - start
    intake = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.intake_ended)
    running = ended - intake - idle * (seconds - own)
    each = np.array([own, intake - served, running]) / len(batches) * 1e3
    row(len(client.nthreads()), len(batches), round(seconds), *each, idle)


def _clock() -> float:
    return time.process_time()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=128, help=f"of {THREADS} threads each")
    parser.add_argument("--share", type=int, default=36, help="run one task in so many")
    args = parser.parse_args()
    costs = "Client", "Scheduler, taking the graph in", "Scheduler, running it"
    start_table("Workers", "Tasks", "Seconds", *(f"{c} [ms a task]" for c in costs), "Idle [cores]")
    count = thinned_count(args.share)
    with crowd(args.workers) as client:
        measure(client, count)


if __name__ == "__main__":
    # From the module, so that `wait` is pickled by its name, as the real kernel is.
    from scheduler import main as by_name

    by_name()
