"""The nodes of a started Ray, and which of them may take work."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import ray

log = logging.getLogger(__name__)

_REST_SECONDS = 3.0
_REMEMBERED_SECONDS = 20.0


@dataclass
class Node:
    name: str
    cpus: int
    memory: float  # bytes that tasks may reserve
    refusal: str = ""
    trouble: str = ""  # the last that was no fit's fault
    troubled_at: float = float("-inf")

    @property
    def is_usable(self) -> bool:
        return not self.refusal and time.monotonic() - self.troubled_at > _REST_SECONDS

    def refuse(self, reason: str) -> None:
        if not self.refusal:
            log.error("node %s is refused: %s", self.name, reason)
        self.refusal = reason

    def rest(self, trouble: str) -> None:
        """A node that fails tasks at once would otherwise draw them all."""
        self.trouble, self.troubled_at = trouble, time.monotonic()


class Nodes(dict[str, Node]):
    """Those with CPUs, by their ids. The figures are as of the last `take_stock`."""

    cpus = 0  # of all that are not refused
    idle_cpus = 0  # those that no job holds, ours or another's
    most_cpus, most_memory = 1, 0.0  # that one task can have
    shunned: frozenset[str] = frozenset()
    all_rest = False

    def survey(self) -> None:
        """Look for nodes that came or went. Raises ConnectionError if the driver's own went."""
        listed: list[dict[str, Any]] = ray.nodes()  # type: ignore[no-untyped-call]
        alive = {node["NodeID"]: node for node in listed if node["Alive"]}
        if ray.get_runtime_context().get_node_id() not in alive:
            raise ConnectionError("the runner's own Ray node is gone")
        for gone in self.keys() - alive.keys():
            log.info("node %s is gone", self.pop(gone).name)
        for key, found in alive.items():
            if key not in self and (cpus := int(found["Resources"].get("CPU", 0))):
                memory = found["Resources"].get("memory", 0.0)
                self[key] = Node(found["NodeManagerHostname"], cpus, memory)
        self.idle_cpus = int(ray.available_resources().get("CPU", 0))
        self.take_stock()

    def take_stock(self) -> None:
        accepted = [node for node in self.values() if not node.refusal]
        self.cpus = sum(node.cpus for node in accepted)
        # One node must have both, or the task would wait for ever.
        self.most_cpus = max((node.cpus for node in accepted), default=1)
        largest = (node.memory for node in accepted if node.cpus == self.most_cpus)
        self.most_memory = max(largest, default=0.0)
        self.shunned = frozenset(key for key, node in self.items() if not node.is_usable)
        self.all_rest = bool(accepted) and len(self.shunned) == len(self)

    def troubles(self) -> list[str]:
        since = time.monotonic() - _REMEMBERED_SECONDS
        recent = (node for node in self.values() if node.troubled_at > since)
        return [f"node {node.name} loses its batches: {node.trouble}" for node in recent]
