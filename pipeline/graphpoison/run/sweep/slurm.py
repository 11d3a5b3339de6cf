"""Follow a sweep's Slurm jobs through `squeue`. Importing this needs the slurm extra.

submitit asks `sacct`, up to ten minutes apart. On a cluster without accounting it never learns that a job
has died, and waits for ever.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from shutil import which

from submitit.core.utils import FailedJobError
from submitit.slurm.slurm import SlurmInfoWatcher, SlurmJob

from graphpoison.core.errors import GraphPoisonError

_LONGEST_PAUSE = 30  # seconds between two questions to the controller
# `squeue` still lists a job for a while after it ends, in one of these states.
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "TIMEOUT",
}


def _queue() -> dict[str, str] | None:
    """The state of each of this user's jobs, or None if Slurm does not answer."""
    command = ["squeue", "--all", "--array", "--noheader", "--states=all", f"--user={os.getuid()}"]
    command.append("--format=%i %T")
    # The user's SQUEUE_ variables could hide some of the jobs.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, env=environment, timeout=60, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return {fields[0]: fields[1] for fields in map(str.split, done.stdout.splitlines()) if len(fields) == 2}


def _array_of(job_id: str) -> str:
    return job_id.partition("_")[0]


class QueueWatcher(SlurmInfoWatcher):
    """Takes the place of submitit's watcher, and fills in the private fields that it reads."""

    def __init__(self) -> None:
        super().__init__(delay_s=_LONGEST_PAUSE)
        self.submitted: set[str] = set()  # the ids of job arrays
        self._seen: set[str] = set()  # those that `squeue` has ever listed

    def register_job(self, job_id: str) -> None:
        if (array := _array_of(job_id)) not in self.submitted:
            self.submitted.add(array)
            print(f"Submitted to Slurm. `scancel {array}` ends these jobs; Ctrl-C does not.", file=sys.stderr)
        if "_" in job_id:  # an array's own id is registered first, and is no job
            self._registered.discard(array)
        super().register_job(job_id)

    def update(self) -> None:
        queue = _queue()
        self._last_status_check = time.time()
        if queue is None:
            return
        self._seen.update(map(_array_of, queue))
        for job_id in self._registered:
            # Slurm soon forgets an ended job. One that it never listed may be on another cluster.
            if _array_of(job_id) in self._seen:
                ended = job_id not in queue or queue[job_id] in _ENDED
                self._info_dict[job_id] = {"State": "ENDED" if ended else "RUNNING"}

    def wait(self) -> None:
        """Return once every job that Slurm has listed has ended."""
        while any(not self.is_done(job) and _array_of(job) in self._seen for job in self._registered):
            time.sleep(1)


@contextmanager
def watched() -> Iterator[None]:
    """Launch in this block. A job's death is raised only once all the others have ended."""
    for name in ("sbatch", "srun", "squeue"):
        if which(name) is None:
            raise GraphPoisonError(
                f"Slurm's {name} is not on PATH. Start the sweep on a login node, or use hydra/launcher=joblib."
            )
    original = SlurmJob.watcher
    watcher = QueueWatcher()
    SlurmJob.watcher = watcher
    try:
        yield
    except Exception as error:
        if isinstance(error, FailedJobError) and not watcher.submitted:
            reason = str(error).rpartition("\n")[2].rpartition("failed: ")[2]
            raise GraphPoisonError(
                f"Slurm refused the sweep ({reason}). Compare the hydra.launcher keys with `sinfo`."
            ) from None
        watcher.wait()  # submitit's launcher gives up at the first dead job, while the others still run
        raise
    finally:
        SlurmJob.watcher = original
