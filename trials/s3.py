"""The store, the checkpoint and the result on an S3 server, which goes away for a while."""

import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fsspec
import job
from distributed import Client
from isolation import isolated, run, start

import daskxi as dx
from daskxi.cli.workers import local_cluster

SERVER, PORT = "127.0.0.1", 9000
# The server is moto, which takes any account.
ACCOUNT = {
    "FSSPEC_S3_ENDPOINT_URL": f"http://{SERVER}:{PORT}",
    "AWS_ENDPOINT_URL": f"http://{SERVER}:{PORT}",
    "AWS_ACCESS_KEY_ID": "trial",
    "AWS_SECRET_ACCESS_KEY": "trial",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
OUTAGE_SECONDS = 45


def is_listening() -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((SERVER, PORT)) == 0


def trial(folder: Path) -> None:
    os.environ.update(ACCOUNT)
    fsspec.config.set_conf_env(fsspec.config.conf)
    start(f"{sys.executable} -m moto.server -H {SERVER} -p {PORT}", folder / "moto.log")
    expected, _ = job.run_locally(folder)
    job.wait_for(is_listening, "the S3 server")
    (s3 := fsspec.filesystem("s3")).mkdir("survey")
    store, done = "s3://survey/galaxies.zarr", "s3://survey/done"

    with local_cluster(2, 1, "2GB") as cluster, Client(cluster):
        for _ in range(2):
            job.galaxies().to_zarr(store, overwrite=True, progress=False)
        s3.invalidate_cache()
        job.require(len(s3.ls(store)) == 2, "a store was written, and replaced with nothing left")

        running = ThreadPoolExecutor(1).submit(job.measure, store, done)
        job.wait_for(lambda: job.kept(done) or running.done(), "the count")
        # New connections are refused, and open ones are reset.
        run("nft 'add table cut; add chain cut in { type filter hook input priority 0; }'")
        run(f"nft add rule cut in tcp dport {PORT} reject with tcp reset")
        time.sleep(OUTAGE_SECONDS)
        waited = not running.done()
        run("nft delete table cut")
        running.result().save("s3://survey/xi.npz")
        job.require(waited, f"the count waited out {OUTAGE_SECONDS} s without the server")
        job.require_same_bits(running.result(), expected, "S3")
        expected = job.through_a_file(expected)
        job.require_same_bits(dx.load("s3://survey/xi.npz"), expected, "the file on S3")
        job.require_same_bits(job.measure(store, done), expected, "S3, run again")

        s3.rm_file(s3.glob(f"{store}/points-*/c.3.0.0")[0])
        try:
            job.measure(store)
        except dx.InputError as error:
            job.require("Chunk 3" in str(error), "a missing chunk is named")
        else:
            job.require(False, "a missing chunk is refused")


if __name__ == "__main__":
    isolated(trial, ["nft"], seconds=400)
