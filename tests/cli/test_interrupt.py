import os
import signal
import subprocess
import sys

import numpy as np
import pytest


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="it needs process groups")
def test_ctrl_c_with_workers_prints_one_line(tmp_path):
    np.save(tmp_path / "box.npy", np.random.default_rng(0).random((600_000, 3)) * 100)
    flags = "xi box.npy --xyz 0 1 2 --box 100 --periodic --bins lin:1:49:40 --workers 1"
    with subprocess.Popen(
        [sys.executable, "-m", "daskxi", *flags.split(), "--no-progress"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell ignores it in the jobs that it runs in the background.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        next(line for line in job.stderr if line.startswith("Window"))
        # As a terminal does, to the command and its workers.
        os.killpg(job.pid, signal.SIGINT)
        assert job.stderr.read() == "daskxi: interrupted\n"
    assert job.returncode == 130
