"""A keeper's event loop.

It has one thread, so the keeper can fork, and it waits in select, which unlike asyncio's epoll takes microseconds.
"""

import heapq
import itertools
import select
import time
from collections.abc import Callable
from typing import NoReturn


class Loop:
    """Calls back when a descriptor is readable, or at a time on the wall clock, which schedules are written in."""

    def __init__(self) -> None:
        self.readers: dict[int, Callable[[], None]] = {}
        self._timers: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def at(self, when_ns: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (when_ns, next(self._order), callback))

    def after(self, delay_s: float, callback: Callable[[], None]) -> None:
        self.at(time.time_ns() + round(delay_s * 1e9), callback)

    def run(self) -> NoReturn:
        while True:
            now_ns = time.time_ns()
            while self._timers and self._timers[0][0] <= now_ns:
                heapq.heappop(self._timers)[2]()
            wait_s = None
            if self._timers:
                wait_s = max(0, self._timers[0][0] - time.time_ns()) / 1e9
                # Linux may end a wait late by 0.1% of its length, so a long one is finished by a short one.
                wait_s *= 0.99 if wait_s > 0.1 else 1
            ready = [(descriptor, self.readers[descriptor]) for descriptor in self._wait(wait_s)]
            for descriptor, callback in ready:
                if self.readers.get(descriptor) is callback:
                    callback()

    def _wait(self, wait_s: float | None) -> list[int]:
        return select.select(self.readers, [], [], wait_s)[0]
