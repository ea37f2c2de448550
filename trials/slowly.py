"""A worker's preload that makes each task wait, so that a small job outlasts what is done to it."""

import os
import time
from typing import Any

from daskxi.execution import checkpoints

PAUSE_VARIABLE = "DASKXI_TRIAL_PAUSE"


def dask_setup(worker: Any = None) -> None:
    # Of a SLURM array, only the first job has to run into its wall time.
    if os.environ.get("SLURM_ARRAY_TASK_ID", "1") != "1":
        return
    save = checkpoints.save_arrays

    def save_slowly(*arguments: Any) -> None:
        time.sleep(float(os.environ[PAUSE_VARIABLE]))
        save(*arguments)

    checkpoints.save_arrays = save_slowly
