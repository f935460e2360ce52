"""What Slurm has given this job. Ray would see each node's whole CPUs and memory."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping

from smclab.errors import InputError

# srun reads these as options. They are meant for the job's own tasks, and would shrink our step.
_SHAPING = re.compile(
    r"S(LURM|RUN)_(\w+_PER_(TASK|CORE|SOCKET|GPU|TRES)|EXACT|EXCLUSIVE|OVERCOMMIT|HINT"
    r"|DISTRIBUTION|DIST_PLANESIZE|HOSTFILE|(CPU|MEM)_BIND\w*)"
)


def cpus_by_node() -> list[int]:
    """Slurm writes 8, 8 and 4 as `8(x2),4`."""
    if not (text := os.environ.get("SLURM_JOB_CPUS_PER_NODE")) or not shutil.which("srun"):
        raise InputError("--slurm", "works inside an allocation: start it by sbatch or salloc")
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cpus) for cpus, nodes in groups for _ in range(int(nodes or 1))]


def on_each_node() -> list[str]:
    """The start of a command that runs once on each node, with all that the job has there."""
    nodes = len(cpus_by_node())
    # Any --cpus-per-task would cancel --whole. In a step, --mem=0 is all the job's memory.
    shape = [f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1"]
    whole = ["--whole", "--mem=0", "--overlap", "--cpu-bind=none", "--export=ALL", "--mpi=none"]
    lasting = ["--kill-on-bad-exit=0", "--no-kill", "--wait=0", "--input=all"]
    return ["srun", "--job-name=smclab", *shape, *whole, *lasting]


def for_step(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment in which `on_each_node` must run."""
    return {name: value for name, value in environment.items() if not _SHAPING.fullmatch(name)}


def _shown(*what: str) -> str:
    command = ["scontrol", "--details", "--oneliner", "show", *what]
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True).stdout


def _own_megabytes() -> int:
    """The job's variables would not do: they may be inherited, and some requests set none."""
    job = os.environ["SLURM_JOB_ID"]
    for record in _shown("job", job).splitlines():
        if record.startswith(f"JobId={job} "):  # an array's number shows all its jobs
            for nodes, megabytes in re.findall(r" Nodes=(\S+) CPU_IDs=\S+ Mem=(\d+)", record):
                if os.environ["SLURMD_NODENAME"] in _shown("hostnames", nodes).split():
                    return int(megabytes)
    return 0


def own_share() -> tuple[int, int | None]:
    """The CPUs and the bytes of the node that `on_each_node` runs this on."""
    cpus = cpus_by_node()[int(os.environ["SLURM_NODEID"])]
    cpus = min(cpus, int(os.environ.get("SLURM_CPUS_ON_NODE", cpus)))  # the step's own
    if (allowed := len(os.sched_getaffinity(0))) != os.cpu_count():
        cpus = min(cpus, allowed)
    return cpus, _own_megabytes() * 2**20 or None
