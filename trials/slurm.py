"""The manual's two SLURM recipes, on a real SLURM of one node, with a wall time of one minute."""

import argparse
import functools
import os
import sys
from datetime import datetime
from pathlib import Path

import job
import slowly
from isolation import ADDRESS, HOST, isolated, run, start

import daskxi as dx

# SLURM's shortest limit is a minute, which it checks twice a minute.
WALL_TIME, WAITING_SECONDS = "00:01:00", 110
WORKERS = 2
CONFIGURATION = """\
ClusterName=trial
SlurmctldHost={host}({address})
SlurmUser=root
AuthType=auth/munge
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
KillWait=5
ReturnToService=2
NodeName={host} NodeAddr={address} CPUs=8 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
BATCH_SCRIPT = """\
#!/bin/sh
#SBATCH --ntasks={tasks} --time={wall_time} --array=1-5%1 --output={folder}/srun-%a.log
srun --mpi=pmix {python} {folder}/measure.py
if [ -e {folder}/xi.npz ]; then scancel --state=PENDING $SLURM_ARRAY_JOB_ID; fi
"""
MPI_SCRIPT = """\
import slowly
from dask_mpi import initialize
from distributed import Client

slowly.dask_setup()
initialize(interface="lo", nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0",
           worker_options={{"dashboard_address": "127.0.0.1:0"}})
with Client():
    import job

    job.measure("{folder}/local.zarr", "{folder}/done").save("{folder}/xi.npz")
"""


def start_slurm(folder: Path) -> None:
    Path("/run/munge").mkdir()
    run("mungekey --create --keyfile /run/munge/key")
    files = "--key-file /run/munge/key --seed-file /run/munge/seed"
    start(f"munged --foreground {files}", folder / "munged.log")
    job.wait_for(Path("/run/munge/munge.socket.2").exists, "munge")
    settings = folder / "slurm.conf"
    settings.write_text(CONFIGURATION.format(host=HOST, address=ADDRESS, folder=folder))
    os.environ["SLURM_CONF"] = str(settings)
    for daemon in ("slurmctld", "slurmd"):
        start(f"{daemon} -D", folder / f"{daemon}.log")
    job.wait_for(lambda: "idle" in run("sinfo --noheader --format %T"), "the node")
    print(run("sinfo --version"), end="")


def with_jobqueue(folder: Path) -> dx.Result:
    """Workers are jobs. When one ends, SLURM starts the next of the array."""
    from dask_jobqueue import SLURMCluster
    from distributed import Client

    with (
        SLURMCluster(
            cores=WORKERS,
            processes=WORKERS,
            memory="2GB",
            walltime=WALL_TIME,
            interface="lo",
            job_extra_directives=["--array=1-5%1"],
            worker_extra_args=[
                "--name $SLURM_JOB_ID --preload slowly --dashboard-address 127.0.0.1:0"
            ],
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            log_directory=str(folder),
        ) as cluster,
        Client(cluster),
    ):
        cluster.scale(jobs=1)
        return job.measure(folder / "local.zarr", folder / "done")


def with_srun(folder: Path) -> dx.Result:
    """One job holds everything. The next of the array goes on from its checkpoint."""
    facts = {"folder": folder, "python": sys.executable, "wall_time": WALL_TIME}
    (folder / "measure.py").write_text(MPI_SCRIPT.format(**facts))
    (folder / "measure.sh").write_text(BATCH_SCRIPT.format(tasks=WORKERS + 2, **facts))
    run(f"sbatch {folder}/measure.sh")
    job.wait_for(lambda: not run("squeue --noheader --name measure.sh"), "the jobs' end", 450)
    job.require("COMPLETED" in (folder / "jobs.log").read_text(), "a later job completed")
    return dx.load(folder / "xi.npz")


RECIPES = {"jobqueue": with_jobqueue, "srun": with_srun}


def trial(recipe: str, folder: Path) -> None:
    expected, tasks = job.run_locally(folder)
    os.environ[slowly.PAUSE_VARIABLE] = str(WAITING_SECONDS * WORKERS / tasks)
    start_slurm(folder)
    found = job.through_a_file(RECIPES[recipe](folder))
    job.require_same_bits(found, job.through_a_file(expected), recipe)
    first = (folder / "jobs.log").read_text().splitlines()[0]
    facts = dict(fact.split("=", 1) for fact in first.split())
    job.require(facts["JobState"] == "TIMEOUT", "SLURM ended the first job at its wall time")
    ended = datetime.fromisoformat(facts["EndTime"]).timestamp()
    early = [name for name in job.kept(folder / "done") if os.path.getmtime(name) < ended]
    job.require(early, f"{len(early)} tasks of the count that it had done were not done again")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", choices=RECIPES)
    programs = ["munged", "slurmctld", "slurmd", "sbatch"]
    isolated(functools.partial(trial, parser.parse_args().recipe), programs, seconds=500)
