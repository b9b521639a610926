"""A worker's membership of its group, which tells it the partitions to run."""

import asyncio
from collections.abc import Collection
from typing import Any

from aiokafka import ConsumerRebalanceListener

from streamfilt.engine.protocols import Host
from streamfilt_connectors._kafka import clients
from streamfilt_connectors._kafka.cluster import PAUSE_SECONDS, connected
from streamfilt_connectors._kafka.context import GroupContext
from streamfilt_connectors._kafka.partition import Partition
from streamfilt_connectors._kafka.plan import Plan

_REBALANCE_MS = 30_000
_UNWIND_SECONDS = 2.0


async def serve(plan: Plan, group: str, host: Host) -> None:
    """Work in the group until the host stops, or until the end that the plan asks for."""
    member = _Member()
    working = asyncio.create_task(member.run(plan, group, host))
    stopping = asyncio.create_task(host.stopping.wait())
    try:
        await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
        if working.done():
            working.result()
        else:
            member.leaving = True
            await member.release()
    finally:
        stopping.cancel()
        await _cancel([working], 3 * _UNWIND_SECONDS)


async def _cancel(tasks: Collection[asyncio.Task[None]], seconds: float) -> None:
    """Cancel once, which lets the tasks close their clients, and only then insist."""
    if running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=seconds)
    await clients.end(*tasks)


class _Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """Its consumer reads nothing, and its hooks only start and stop tasks: aiokafka fetches
    before a hook has finished, and swallows what a hook raises.

    Membership only shares the work out. What is delivered is kept right by the leases.
    """

    def __init__(self) -> None:
        self._context: GroupContext
        self._consumer: Any = None
        self._partitions: dict[int, Partition] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._failure: BaseException | None = None
        self._assigned = self.leaving = False

    async def run(self, plan: Plan, group: str, host: Host) -> None:
        async with connected(plan.address, plan.note) as cluster:
            self._context = await GroupContext.prepare(plan, group, host, cluster)
            async with clients.consumer(
                plan.address,
                group_id=group,
                auto_offset_reset="latest",
                session_timeout_ms=int(1000 * plan.session_timeout),
                heartbeat_interval_ms=int(min(1000, 250 * plan.session_timeout)),
                rebalance_timeout_ms=_REBALANCE_MS,
            ) as self._consumer:
                try:
                    self._consumer.subscribe([plan.address.topic], listener=self)
                    await self._supervise(plan)
                except Exception:
                    self.leaving = True
                    await self.release()
                    raise
                finally:
                    self.leaving = True
                    await _cancel(list(self._tasks.values()), _UNWIND_SECONDS)

    async def _supervise(self, plan: Plan) -> None:
        polling = asyncio.create_task(self._poll(plan))
        try:
            while plan.follow or not (self._assigned and not self._tasks):
                watched = [polling, *self._tasks.values()]
                await asyncio.wait(
                    watched, timeout=PAUSE_SECONDS / 2, return_when=asyncio.FIRST_COMPLETED
                )
                if polling.done():
                    polling.result()
                if self._failure is not None:
                    raise self._failure
                if count := self._consumer.partitions_for_topic(plan.address.topic):
                    self._context.check_partitions(max(len(count), self._context.partitions))
        finally:
            await clients.end(polling)

    async def _poll(self, plan: Plan) -> None:
        """Polling keeps the consumer in the group, and brings out its errors."""
        while True:
            try:
                with clients.explained(plan.address):
                    await self._consumer.getmany(timeout_ms=1000)
            except clients.TROUBLE:
                await asyncio.sleep(PAUSE_SECONDS)

    async def on_partitions_revoked(self, revoked: Any) -> None:
        await self.release()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        numbers = sorted(place.partition for place in assigned)
        known = self._consumer.partitions_for_topic(self._context.plan.address.topic) or ()
        if self.leaving or max([len(known) - 1, *numbers]) >= self._context.partitions:
            return
        for number in self._partitions.keys() - numbers:
            self._partitions.pop(number).forget()
        for number in numbers:
            if number not in self._partitions:
                self._partitions[number] = Partition(self._context, number, self._consumer)
            self._tasks[number] = asyncio.create_task(self._own(number))
        self._assigned = True
        listed = ", ".join(map(str, numbers)) or "none, as the group has more workers than those"
        self._context.plan.note(f"this worker's partitions: {listed}")

    async def _own(self, number: int) -> None:
        try:
            await self._partitions[number].run()
        except Exception as failure:
            self._failure = self._failure or failure
        finally:
            del self._tasks[number]

    async def release(self) -> None:
        """Let each partition commit and take a snapshot. One that cannot in time loses nothing."""
        self._assigned, tasks = False, dict(self._tasks)
        if busy := [task for number, task in tasks.items() if self._partitions[number].stop()]:
            await asyncio.wait(busy, timeout=clients.GRACE_SECONDS)
        if any(self._partitions[number].unsaved and tasks[number] in busy for number in tasks):
            self._context.plan.note("the last records were not committed, and will be read again")
        await _cancel(tasks.values(), _UNWIND_SECONDS)
        for number, task in tasks.items():  # one that was cancelled before it began
            if self._tasks.get(number) is task:
                del self._tasks[number]
        if self.leaving and self._failure is not None:
            raise self._failure
