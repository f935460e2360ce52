"""Handing batches to a started Ray, and collecting what becomes of them.

No task is pinned to a node. So Ray finds whichever CPU other jobs leave free, and its autoscaler
sees the tasks that wait.
"""

import logging
import math
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import ray
from ray.exceptions import RayError

from smc_core.faults import SHORTAGE_WORDS
from workers.losses import Loss, loss_of
from workers.nodes import Nodes
from workers.packing import Packed
from workers.schedule import NODE_LOST, Batch
from workers.task import Mishap, Need, Notice, Order, Refusal, Remark
from workers.versions import versions

log = logging.getLogger(__name__)

_LEAST_WAITING_CPUS = 2
# A task that has not been heard of for so long is surely still waiting.
_WAITING_SECONDS = 2.0
_MEMORY_STEP = 100_000_000


def _entry() -> Callable[..., Iterator[Any]]:
    """A local function travels whole, so even a node without smclab can say what it lacks."""

    def run_batch(ours: dict[str, str], order: bytes, *shared: Any) -> Iterator[Any]:
        import os

        yield ray.get_runtime_context().get_node_id(), os.getpid()
        try:
            from workers import task
            from workers.versions import differences

            refusal = differences(ours)
        except Exception as error:
            if isinstance(error, MemoryError) or SHORTAGE_WORDS.search(str(error)):
                raise
            refusal = f"it cannot run smclab: {type(error).__name__}: {error}"
        if refusal:
            yield refusal
        else:
            task.silence()
            yield from task.run_batch(pickle.loads(order), *shared)

    return run_batch


_run_batch: Any = ray.remote(max_retries=0)(_entry())


@lru_cache(maxsize=64)
def _placed(cpus: int, memory: int, shunned: frozenset[str]) -> Any:
    elsewhere = {"ray.io/node-id": f"!in({','.join(sorted(shunned))})"} if shunned else None
    return _run_batch.options(num_cpus=cpus, memory=memory or None, label_selector=elsewhere)


class Finished(NamedTuple):
    batch: Batch
    fits: Packed


class Returned(NamedTuple):
    """It has not run, and goes back into the schedule."""

    batch: Batch


class Lost(NamedTuple):
    batch: Batch
    reason: str
    blame: int


class Refused(NamedTuple):
    """A node cannot load the study's code, which is no fault of any fit."""

    batch: Batch
    reason: str


Ending = Finished | Returned | Lost | Refused


@dataclass
class _Task:
    batch: Batch
    cpus: int
    sent_at: float = field(default_factory=time.monotonic)
    node: str = ""  # these two once it has begun
    process: int = 0
    notice: str = ""


class Cluster:
    def __init__(self, dataset: Callable[[str], bytes], shared: bool = True) -> None:
        self._read_dataset, self._is_shared = dataset, shared
        self._objects: dict[Any, Any] = {}
        self._tasks: dict[Any, _Task] = {}
        self._waiting = self._running = 0  # CPUs
        self._worked_at: dict[str, float] = {}  # when each study last had a CPU
        self._hindered: set[str] = set()  # the studies whose last batch met a machine's fault
        self._outdated_at = 0.0
        self._terms: object = None
        self.nodes = Nodes()

    @property
    def has_room(self) -> bool:
        """A batch waits behind each that runs: it hides the round trip, and asks for more nodes."""
        idle = min(self.nodes.idle_cpus, self.nodes.cpus - self._running)
        wanted = max(self._running, idle, _LEAST_WAITING_CPUS)
        return self._waiting < wanted and not self.nodes.all_rest

    def hindrances(self) -> list[str]:
        """What keeps all studies from the CPUs, or some nodes from working."""
        since = time.monotonic() - _WAITING_SECONDS
        is_stuck = not self._running and any(t.sent_at < since for t in self._tasks.values())
        if (found := self.nodes.troubles()) or not (is_stuck and self.nodes.cpus):
            return found
        if not self._is_shared:
            return ["waiting for Ray to start a worker"]
        if self.nodes.idle_cpus:
            return ["waiting for Ray to start a worker, on a node with enough free CPUs and memory"]
        return ["waiting for a free CPU: other jobs on the Ray cluster hold them all"]

    def notices(self, studies: Iterable[str]) -> dict[str, str]:
        """What holds each of these up."""
        now, begun = time.monotonic(), [task for task in self._tasks.values() if task.node]
        self._worked_at = {study: self._worked_at.get(study, now) for study in studies}
        self._worked_at |= {task.batch.study: now for task in begun}
        idle = (study for study, then in self._worked_at.items() if now - then > _WAITING_SECONDS)
        slow = sorted({t.batch.study for t in begun if now - t.sent_at > _WAITING_SECONDS})[:3]
        behind = f", behind study {', '.join(slow)}: `smclab cancel` stops one" * bool(slow)
        cause = "; ".join(self.hindrances()) or f"waiting for its turn at the CPUs{behind}"
        found = dict.fromkeys(idle, cause) | {t.batch.study: t.notice for t in begun if t.notice}
        self._hindered &= self._worked_at.keys() if self.nodes.troubles() else set()
        return found | dict.fromkeys(self._hindered, cause)

    def reconsider(self) -> None:
        """Take back the batches that wait now, unless they begin soon."""
        self._outdated_at = time.monotonic()

    def refresh(self) -> list[Ending]:
        """Raises ConnectionError if the driver's own node is gone."""
        nodes, endings = self.nodes, list[Ending]()
        nodes.survey()
        if (terms := (nodes.shunned, nodes.most_cpus, nodes.most_memory)) != self._terms:
            self._terms = terms
            self.reconsider()
        outdated = min(self._outdated_at, time.monotonic() - _WAITING_SECONDS)
        for handle, task in list(self._tasks.items()):
            if task.node and task.node not in nodes:
                endings.append(Lost(self._kill(handle), "its node was lost", NODE_LOST))
            elif not task.node and task.sent_at < outdated:
                endings.append(Returned(self._kill(handle)))
        if not self._tasks:
            self._objects.clear()
        return endings

    def _shared(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._objects:
            self._objects[key] = ray.put(make())
        return self._objects[key]

    def submit(self, batch: Batch) -> None:
        backlog, nodes = batch.backlog, self.nodes
        dataset = (key := backlog.cell.dataset) and self._shared(
            key, lambda: np.frombuffer(self._read_dataset(key), np.uint8)
        )
        code = (used := tuple(backlog.used)) and self._shared(used, lambda: pickle.dumps(used))
        order = Order(backlog.cell.definition, batch.replicates, batch.seconds, backlog.memory)
        cpus = min(backlog.cell.threads, nodes.most_cpus)
        memory = min(math.ceil(backlog.memory / _MEMORY_STEP) * _MEMORY_STEP, nodes.most_memory)
        placed = _placed(cpus, int(memory), nodes.shunned)
        handle = placed.remote(versions(), pickle.dumps(order), dataset, code)
        self._tasks[handle] = _Task(batch, cpus)
        self._waiting += cpus

    def _forget(self, handle: Any) -> Batch:
        task = self._tasks.pop(handle)
        if task.node:
            self._running -= task.cpus
        else:
            self._waiting -= task.cpus
        return task.batch

    def _kill(self, handle: Any) -> Batch:
        """Only killing its worker stops a kernel."""
        ray.cancel(handle, force=True)
        return self._forget(handle)

    def cancel(self, study: str) -> None:
        # Those that wait go first, or they would take the CPUs that the others leave.
        for handle, task in sorted(self._tasks.items(), key=lambda item: item[1].process):
            if task.batch.study == study:
                self._kill(handle)

    def collect(self, timeout: float) -> list[Ending]:
        """Wait for the first news of a batch, and return all that have ended."""
        if not (handles := list(self._tasks)):
            time.sleep(timeout)
            return []
        ready = ray.wait(handles, num_returns=len(handles), timeout=0)[0]
        return list(filter(None, map(self._hear, ready or ray.wait(handles, timeout=timeout)[0])))

    def _hear(self, handle: Any) -> Ending | None:
        task = self._tasks[handle]
        try:
            word = ray.get(next(handle), timeout=30)
        except RayError as error:
            return self._lose(handle, loss_of(error, task.process))
        if not task.node:
            task.node, task.process = word
            self._waiting, self._running = self._waiting - task.cpus, self._running + task.cpus
            if task.node not in self.nodes:
                self.nodes.survey()
            return None
        if isinstance(word, Notice):
            task.notice = word.text
            return None
        node = self.nodes.get(task.node)
        if isinstance(word, Remark):
            log.warning("node %s: %s", node and node.name, word.text)
            return None
        if isinstance(word, Mishap):
            ray.cancel(handle, force=True)
            return self._lose(handle, Loss(word.reason, 0))
        batch = self._forget(handle)
        if isinstance(word, str):
            if node:
                node.refuse(word)
                self.nodes.take_stock()
            return Returned(batch)
        if isinstance(word, Need):
            batch.backlog.memory = max(batch.backlog.memory, word.memory)
            return Returned(batch)
        if isinstance(word, Refusal):
            return Refused(batch, f"node {node and node.name} cannot run it: {word.reason}")
        if word.spoilt:
            ray.cancel(handle, force=True)
        self._worked_at[batch.study] = time.monotonic()
        self._hindered.discard(batch.study)
        return Finished(batch, word.fits)

    def _lose(self, handle: Any, loss: Loss) -> Lost:
        task = self._tasks[handle]
        backlog = task.batch.backlog
        # Fewer then run side by side, until they fit or one of them stands alone.
        backlog.memory = max(backlog.memory, 1.5 * loss.memory)
        if not loss.blame and (node := self.nodes.get(task.node or loss.node)):
            node.rest(loss.reason)
            self._hindered.add(task.batch.study)
            self.nodes.take_stock()
        return Lost(self._forget(handle), loss.reason, loss.blame)
