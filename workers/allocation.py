"""What Slurm has given this job. Ray would see each node's whole CPUs and memory."""

import os
import re
import shutil

from smclab.errors import InputError


def cpus_by_node() -> list[int]:
    """Slurm writes 8, 8 and 4 as `8(x2),4`."""
    if not (text := os.environ.get("SLURM_JOB_CPUS_PER_NODE")) or not shutil.which("srun"):
        raise InputError("--slurm", "works inside an allocation: start it by sbatch or salloc")
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cpus) for cpus, nodes in groups for _ in range(int(nodes or 1))]


def on_each_node() -> list[str]:
    """The start of a command that runs once on each node, with all that the job has there."""
    nodes = len(cpus_by_node())
    shape = [f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1", "--cpus-per-task=1"]
    whole = ["--whole", "--overlap", "--cpu-bind=none", "--export=ALL", "--mpi=none"]
    lasting = ["--kill-on-bad-exit=0", "--no-kill", "--wait=0", "--input=all"]
    return ["srun", "--job-name=smclab", *shape, *whole, *lasting]


def own_share() -> tuple[int, int | None]:
    """The CPUs and the bytes of the node that `on_each_node` runs this on."""
    cpus = cpus_by_node()[int(os.environ["SLURM_NODEID"])]
    megabytes = int(os.environ.get("SLURM_MEM_PER_NODE", 0))
    megabytes = megabytes or cpus * int(os.environ.get("SLURM_MEM_PER_CPU", 0))
    return cpus, megabytes * 2**20 or None
