"""Which fits run next: batches sized by measured cost, and an even share for each study."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest

from experiments.catalogue import Used
from experiments.fitting.job import failed_fit
from experiments.fitting.outcome import Fit
from experiments.planning.cell import Cell
from workers.packing import FitRow

BATCH_SECONDS = 0.5
_LEAST_COST = 0.00025  # a cheaper fit would make batches too large to send
_BATCHES_A_SECOND, _MOST_A_SECOND = 125, 500  # what one runner takes with ease, and for a moment
_TASK_SECONDS = 0.002
# A fit is given up when it has lost its worker three times, or its whole node nine times.
WORKER_LOST, NODE_LOST, _PATIENCE = 3, 1, 9


@dataclass(eq=False)
class Backlog:
    """A cell's replicates that still need a fit, and the cost of those that have one."""

    id: int
    cell: Cell
    pending: deque[range]
    done: int = 0
    seconds: float = 0.0
    used: Sequence[Used] = ()  # the study's own code
    memory: float = 0.0  # bytes to reserve for a batch, as far as the workers have told

    @property
    def cost(self) -> float:
        return self.seconds / self.done if self.done else self.cell.expected_seconds


@dataclass(frozen=True, eq=False)
class Batch:
    study: str
    backlog: Backlog
    replicates: range
    seconds: float  # expected


@dataclass
class _Study:
    served: float  # CPU seconds, counted from where the others stood when it came
    backlogs: dict[int, Backlog] = field(default_factory=dict)
    turns: deque[Backlog] = field(default_factory=deque)  # those with anything pending
    running: set[Batch] = field(default_factory=set)
    strikes: Counter[tuple[int, int]] = field(default_factory=Counter)

    @property
    def pending_seconds(self) -> float:
        """Of CPU time, for what has not been handed out."""
        return sum(
            backlog.cost * backlog.cell.threads * sum(map(len, backlog.pending))
            for backlog in self.turns
        )


def _without(ranges: Iterable[range], taken: range) -> deque[range]:
    parts = (
        part
        for whole in ranges
        for part in (
            range(whole.start, min(whole.stop, taken.start)),
            range(max(whole.start, taken.stop), whole.stop),
        )
    )
    return deque(part for part in parts if part)


def _methods_in_turn(backlogs: Iterable[Backlog]) -> deque[Backlog]:
    """So the first workers compile different kernels, and do not wait for each other."""
    by_method: dict[str, list[Backlog]] = {}
    for backlog in backlogs:
        by_method.setdefault(backlog.cell.method, []).append(backlog)
    return deque(filter(None, chain(*zip_longest(*by_method.values()))))


class Schedule:
    def __init__(self) -> None:
        self._studies: dict[str, _Study] = {}
        self._batch_seconds = BATCH_SECONDS

    def _least_served(self) -> float:
        return min((study.served for study in self._studies.values() if study.turns), default=0.0)

    def load(self, name: str, backlogs: Iterable[Backlog]) -> None:
        """Set all that a study still needs. What is running now is not handed out again."""
        study = self._studies.setdefault(name, _Study(self._least_served()))
        study.backlogs = {backlog.id: backlog for backlog in backlogs}
        for batch in study.running:
            if backlog := study.backlogs.get(batch.backlog.id):
                backlog.pending = _without(backlog.pending, batch.replicates)
        study.turns = _methods_in_turn(b for b in study.backlogs.values() if b.pending)

    def add(self, name: str, cell: int, replicates: range) -> None:
        """A cell goes on to its next checkpoint."""
        study = self._studies[name]
        if backlog := study.backlogs.get(cell):
            if not backlog.pending:
                study.turns.append(backlog)
            backlog.pending.append(replicates)

    def drop(self, name: str) -> None:
        del self._studies[name]

    def is_drained(self, name: str) -> bool:
        return not (self._studies[name].turns or self._studies[name].running)

    def next_batch(self) -> Batch | None:
        """From the study that has had least, and from each of its cells in turn."""
        waiting = (name for name, study in self._studies.items() if study.turns)
        name = min(waiting, key=lambda name: self._studies[name].served, default=None)
        if name is None:
            return None
        study = self._studies[name]
        backlog = study.turns.popleft()
        ahead = backlog.pending.popleft()
        size = self._batch_seconds / max(backlog.cost, _LEAST_COST) if backlog.done else 1
        suspect = (backlog.id, ahead.start) in study.strikes
        replicates = ahead[: 1 if suspect else int(max(size, 1))]
        if rest := ahead[len(replicates) :]:
            backlog.pending.appendleft(rest)
        if backlog.pending:
            study.turns.append(backlog)
        seconds = len(replicates) * backlog.cost + _TASK_SECONDS
        batch = Batch(name, backlog, replicates, seconds)
        study.served += seconds * backlog.cell.threads
        study.running.add(batch)
        return batch

    def _give_back(self, batch: Batch, parts: Sequence[range], seconds: float) -> Backlog:
        study = self._studies[batch.study]
        study.running.remove(batch)
        backlog = study.backlogs.get(batch.backlog.id, batch.backlog)
        study.served += (seconds - batch.seconds) * backlog.cell.threads
        if any(parts) and not backlog.pending:
            study.turns.append(backlog)
        backlog.pending.extendleft(part for part in reversed(parts) if part)
        return backlog

    def finish(self, batch: Batch, fits: Sequence[Fit | FitRow]) -> None:
        """The fits are the batch's first; the rest of it waits for another turn."""
        seconds = sum(fit.seconds for fit in fits)
        backlog = self._give_back(batch, [batch.replicates[len(fits) :]], seconds + _TASK_SECONDS)
        backlog.done += len(fits)
        backlog.seconds += seconds

    def lose(self, batch: Batch, reason: str, blame: int) -> list[Fit]:
        """Halve a lost batch until the fit to blame stands alone. Returns it once given up."""
        replicates, strikes = batch.replicates, self._studies[batch.study].strikes
        if len(replicates) == 1:
            strikes[batch.backlog.id, replicates[0]] += blame
            if strikes[batch.backlog.id, replicates[0]] >= _PATIENCE:
                self._give_back(batch, [], batch.seconds)
                message = f"the fit was lost each time that it ran: {reason}"
                if batch.backlog.used:
                    message += ". Your code may crash Python, fill the memory or hang in a library"
                return [failed_fit(batch.backlog.cell.stream, replicates[0], message)]
        half = len(replicates) // 2
        self._give_back(batch, [replicates[:half], replicates[half:]], batch.seconds)
        return []

    def pace(self, cpus: int) -> None:
        """Batches grow with the cluster, and shrink near the end, so that no CPU ends late."""
        share = sum(study.pending_seconds for study in self._studies.values()) / max(cpus, 1)
        wanted = min(cpus / _BATCHES_A_SECOND, share / 2)
        self._batch_seconds = max(BATCH_SECONDS, cpus / _MOST_A_SECOND, wanted)

    def seconds_left(self, cpus: int) -> dict[str, float]:
        """For each study, as if the CPUs were shared evenly until it ends."""
        work = {
            name: sum(batch.seconds * batch.backlog.cell.threads for batch in study.running) / 2
            + study.pending_seconds
            for name, study in self._studies.items()
        }
        left, shorter = {}, 0.0
        for rank, name in enumerate(sorted(work, key=work.__getitem__)):
            left[name] = (shorter + work[name] * (len(work) - rank)) / cpus
            shorter += work[name]
        return left
