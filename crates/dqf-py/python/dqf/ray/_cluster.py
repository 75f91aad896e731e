"""The actors of a sharded index, and calls to them that outlast a restart."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import ActorDiedError, GetTimeoutError, RayActorError, RayTaskError

from dqf.ray._replica import Replica

_RETRY_PAUSE = 0.05
_READS = ("read", "stats")


class ShardUnavailableError(OSError):
    """A shard did not answer in time. A write that raised this may or may not have been made, and can be repeated."""


@dataclass(frozen=True)
class Call:
    """A call of a `Replica` method, on one replica or on whichever answers."""

    shard: int
    method: str
    arguments: tuple[object, ...] = ()
    replica: int | None = None


class _Actor:
    def __init__(self, folder: Path, checkpoint_every: int) -> None:
        self._replica = Replica(folder, checkpoint_every)

    def call(self, method: str, *arguments: object) -> Any:
        return getattr(self._replica, method)(*arguments)

    # Changes queue on a thread of their own, so that searches never wait behind them.
    @ray.method(concurrency_group="changes")
    def change(self, method: str, *arguments: object) -> Any:
        return getattr(self._replica, method)(*arguments)


class Cluster:
    def __init__(
        self, folders: list[Path], replicas: int, timeout: float, checkpoint_every: int, options: dict[str, Any]
    ) -> None:
        self.replicas, self.timeout = replicas, timeout
        self._turn = 0
        defaults = {"max_restarts": -1, "max_concurrency": 2, "scheduling_strategy": "SPREAD"}
        # Retries are made here and not by Ray, so that they can go to another replica.
        settings = {**defaults, **options, "max_task_retries": 0, "concurrency_groups": {"changes": 1}}
        actor: Any = ray.remote(**settings)(_Actor)
        self._actors = [[actor.remote(folder, checkpoint_every) for _ in range(replicas)] for folder in folders]
        try:
            self.run(self.on_all("stats"))
        except BaseException:
            self.close()
            raise

    def on_all(self, method: str, *arguments: object) -> list[Call]:
        shards, replicas = range(len(self._actors)), range(self.replicas)
        return [Call(shard, method, arguments, replica) for shard in shards for replica in replicas]

    def run(self, calls: Sequence[Call], slow: bool = False) -> list[Any]:
        """Make the calls at once and return every answer, or raise. `slow` ones may run past the timeout."""
        if not self._actors:
            raise ValueError("the sharded index is closed")
        deadline = None if slow else time.monotonic() + self.timeout
        first = self._turn = (self._turn + 1) % self.replicas
        # Calls to one shard go to different replicas.
        turns, seen = [], [0] * len(self._actors)
        for call in calls:
            turns.append(first + seen[call.shard])
            seen[call.shard] += 1
        pending = [self._send(call, turn) for call, turn in zip(calls, turns, strict=True)]
        return [self._settle(*each, deadline) for each in zip(calls, turns, pending, strict=True)]

    def _send(self, call: Call, turn: int) -> Any:
        actor = self._actors[call.shard][turn % self.replicas if call.replica is None else call.replica]
        return (actor.call if call.method in _READS else actor.change).remote(call.method, *call.arguments)

    def close(self) -> None:
        actors, self._actors = self._actors, []
        for replicas in actors:
            for actor in replicas:
                ray.kill(actor)

    def _settle(self, call: Call, turn: int, pending: Any, deadline: float | None) -> Any:
        give_up, failures, dead = deadline, 0, 0
        choices = self.replicas if call.replica is None else 1
        while True:
            try:
                return answer(pending, None if deadline is None else max(deadline - time.monotonic(), 0))
            except GetTimeoutError as error:
                raise ShardUnavailableError(f"shard {call.shard} gave no answer in {self.timeout} s") from error
            except RayActorError as error:
                failures += 1
                dead = dead + 1 if isinstance(error, ActorDiedError) and error.actor_init_failed else 0
                give_up = give_up or time.monotonic() + self.timeout
                if dead >= choices or time.monotonic() >= give_up:
                    raise ShardUnavailableError(f"shard {call.shard} is down: {error}") from error
            if failures % choices == 0:
                time.sleep(_RETRY_PAUSE)
            pending = self._send(call, turn + failures)


def answer(pending: Any, timeout: float | None = None) -> Any:
    """`ray.get`, with a refusal raised as the plain exception that a local index would raise."""
    try:
        return ray.get(pending, timeout=timeout)
    except RayTaskError as error:
        cause = error.cause
        while isinstance(cause, RayTaskError):
            cause = cause.cause
        if isinstance(cause, ValueError | TypeError | OSError):
            raise cause from None
        raise
