"""Placing batches on the nodes of a started Ray, and collecting what becomes of them."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import ray
from ray.exceptions import (
    NodeDiedError,
    OutOfMemoryError,
    RayError,
    RayTaskError,
    WorkerCrashedError,
)
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from experiments.fitting.outcome import Fit
from workers.schedule import NODE_LOST, WORKER_LOST, Batch
from workers.task import COMPILING, Notice, Refusal, run_batch
from workers.versions import differences, origin

log = logging.getLogger(__name__)

_run_batch: Any = ray.remote(max_retries=0)(run_batch)
_probe: Any = ray.remote(max_retries=0)(origin)


class Finished(NamedTuple):
    batch: Batch
    fits: list[Fit]


class Lost(NamedTuple):
    batch: Batch
    reason: str
    blame: int


class Refused(NamedTuple):
    """A node cannot load the study's code, which is no fault of any fit."""

    batch: Batch
    reason: str


Ending = Finished | Lost | Refused


@dataclass
class Node:
    id: str
    name: str
    cpus: int
    probe: Any = None
    accepted: bool = False
    # After any loss it must answer a probe again. A dead node fails tasks at once, and would
    # otherwise use up every fit's chances before Ray says that it is gone.
    in_doubt: bool = True
    refusal: str = ""
    tasks: dict[Any, Batch] = field(default_factory=dict)
    notices: dict[Any, str] = field(default_factory=dict)  # each task's last word

    def reserved(self, batch: Batch) -> int:
        return min(batch.backlog.cell.threads, self.cpus)

    @property
    def load(self) -> float:
        return sum(map(self.reserved, self.tasks.values())) / self.cpus

    @property
    def has_room(self) -> bool:
        # A second batch behind each short one hides the round trip.
        depth = 2 if all(batch.short for batch in self.tasks.values()) else 1
        return self.accepted and not self.in_doubt and self.load < depth

    @property
    def placement(self) -> NodeAffinitySchedulingStrategy:
        return NodeAffinitySchedulingStrategy(self.id, soft=False)

    def judge(self, refusal: str) -> None:
        if refusal:
            log.error("node %s is refused: %s", self.name, refusal)
        self.accepted, self.refusal, self.in_doubt = not refusal, refusal, False


def _cause(error: RayError) -> str:
    if isinstance(error, RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"
    return f"its worker died ({type(error).__name__})"


def _blame(error: RayError) -> int:
    """How much a loss counts against its fit. A full disk or a lost object counts nothing."""
    if isinstance(error, RayTaskError):
        return 0 if isinstance(error.cause, OSError | RayError) else WORKER_LOST
    if isinstance(error, WorkerCrashedError | OutOfMemoryError):
        return WORKER_LOST
    return NODE_LOST if isinstance(error, NodeDiedError) else 0


class Cluster:
    def __init__(self, dataset: Callable[[str], bytes]) -> None:
        self._read_dataset = dataset
        self._objects: dict[Any, Any] = {}
        self.nodes: dict[str, Node] = {}

    @property
    def cpus(self) -> int:
        return sum(node.cpus for node in self.nodes.values() if node.accepted)

    def notices(self) -> dict[str, str]:
        """What holds each study up. The workers of a node that compiles wait for each other."""
        found = {}
        for node in self.nodes.values():
            compiling = COMPILING in map(node.notices.get, node.tasks)
            for task, batch in node.tasks.items():
                if text := node.notices.get(task) or COMPILING * compiling:
                    found[batch.study] = text
        return found

    def refresh(self) -> list[Lost]:
        """Look for nodes that came or went. Raises ConnectionError if the driver's own went."""
        alive = {node["NodeID"]: node for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]
        if ray.get_runtime_context().get_node_id() not in alive:
            raise ConnectionError("the runner's own Ray node is gone")
        lost = []
        for gone in self.nodes.keys() - alive.keys():
            node = self.nodes.pop(gone)
            log.warning("node %s is gone", node.name)
            for task, batch in node.tasks.items():
                ray.cancel(task, force=True)
                lost.append(Lost(batch, "its node was lost", NODE_LOST))
        for key, found in alive.items():
            if key not in self.nodes and (cpus := int(found["Resources"].get("CPU", 0))):
                self.nodes[key] = Node(key, found["NodeManagerHostname"], cpus)
        for node in self.nodes.values():
            node.notices = {task: text for task, text in node.notices.items() if task in node.tasks}
            if node.in_doubt and not node.probe:
                node.probe = _probe.options(scheduling_strategy=node.placement).remote()
        if not any(node.tasks for node in self.nodes.values()):
            self._objects.clear()
        return lost

    def free_node(self) -> Node | None:
        free = (node for node in self.nodes.values() if node.has_room)
        return min(free, key=lambda node: node.load, default=None)

    def _shared(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._objects:
            self._objects[key] = ray.put(make())
        return self._objects[key]

    def submit(self, batch: Batch, node: Node) -> None:
        cell, used = batch.backlog.cell, tuple(batch.backlog.used)
        dataset = (key := cell.dataset) and self._shared(
            key, lambda: np.frombuffer(self._read_dataset(key), np.uint8)
        )
        code = used and self._shared(used, lambda: used)
        task = _run_batch.options(num_cpus=node.reserved(batch), scheduling_strategy=node.placement)
        node.tasks[task.remote(cell.definition, dataset, code, batch.replicates)] = batch

    def cancel(self, study: str) -> None:
        """Only killing its worker stops a kernel."""
        for node in self.nodes.values():
            for task in [task for task, batch in node.tasks.items() if batch.study == study]:
                del node.tasks[task]
                ray.cancel(task, force=True)

    def collect(self, timeout: float) -> list[Ending]:
        """Wait for the first batch to end, and return all that have."""
        homes = {task: node for node in self.nodes.values() for task in node.tasks}
        homes |= {node.probe: node for node in self.nodes.values() if node.probe}
        if not homes:
            time.sleep(timeout)
            return []
        ray.wait(list(homes), timeout=timeout)
        endings = []
        for task in ray.wait(list(homes), num_returns=len(homes), timeout=0)[0]:
            if task not in homes[task].tasks:
                self._read_probe(homes[task])
            elif ending := self._ending(task, homes[task]):
                endings.append(ending)
        return endings

    @staticmethod
    def _read_probe(node: Node) -> None:
        probe, node.probe = node.probe, None
        try:
            node.judge(differences(ray.get(probe, timeout=10)))
        except RayTaskError as error:
            node.judge(f"it cannot run smclab: {_cause(error).strip().splitlines()[-1]}")
        except RayError as error:
            log.warning("node %s did not answer, and is asked again: %s", node.name, _cause(error))

    @staticmethod
    def _ending(task: Any, node: Node) -> Ending | None:
        try:
            answer = ray.get(next(task), timeout=30)
        except RayError as error:
            node.in_doubt = True
            return Lost(node.tasks.pop(task), _cause(error), _blame(error))
        if isinstance(answer, Notice):
            node.notices[task] = answer.text
            return None
        batch = node.tasks.pop(task)
        if isinstance(answer, Refusal):
            return Refused(batch, f"node {node.name} cannot run it: {answer.reason}")
        if answer.stuck:
            ray.cancel(task, force=True)
        # The code on a node's disk can change after its probe.
        if refusal := differences(answer.fits[0].origin):
            node.judge(refusal)
            return Lost(batch, refusal, 0)
        return Finished(batch, answer.fits)
