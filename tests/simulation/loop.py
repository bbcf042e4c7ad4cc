"""An event loop with virtual time, on which whole processes can be frozen."""

import asyncio
import heapq
import itertools
from collections import deque
from contextvars import ContextVar

PROCESS = ContextVar("process", default=None)
"""The process that a task or callback belongs to. Tasks inherit it from whoever starts them."""

_MOST_STEPS = 2_000_000


class VirtualLoop(asyncio.AbstractEventLoop):
    def __init__(self):
        self.errors = []
        self._now = 0.0
        self._ready = deque()
        self._timers = []
        self._order = itertools.count()
        self._tasks = {}

    def run(self, coroutine):
        """Run to the coroutine's end, then cancel whatever else is left."""
        asyncio.events._set_running_loop(self)
        try:
            main = self.create_task(coroutine)
            try:
                self._run_until(main.done)
            finally:
                for task, process in list(self._tasks.items()):
                    task.cancel()
                    if process is not None and process.alive:
                        process.kill()
                self._run_until(lambda: not self._tasks)
            return main.result()
        finally:
            asyncio.events._set_running_loop(None)

    def tasks_of(self, process):
        return [task for task, owner in self._tasks.items() if owner is process]

    def resume(self, handles):
        self._ready.extend(handles)

    def _run_until(self, done):
        for _ in range(_MOST_STEPS):
            if done():
                return
            if self._ready:
                handle = self._ready.popleft()
            else:
                when, _, handle = heapq.heappop(self._timers)
                self._now = max(self._now, when)
            if handle.cancelled():
                continue
            process = handle._context.get(PROCESS)
            if process is not None and process.backlog is not None:
                process.backlog.append(handle)
            else:
                handle._run()
        raise RuntimeError("something spins without letting time pass")

    def time(self):
        return self._now

    def call_soon(self, callback, *args, context=None):
        handle = asyncio.Handle(callback, args, self, context)
        self._ready.append(handle)
        return handle

    def call_later(self, delay, callback, *args, context=None):
        # A microsecond late, as on any real clock: else a wait for a rounding error would never end.
        return self.call_at(self._now + delay + 1e-6, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        heapq.heappush(self._timers, (when, next(self._order), handle))
        return handle

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, *, context=None, **options):
        task = asyncio.Task(coro, loop=self, context=context, **options)
        self._tasks[task] = PROCESS.get() if context is None else context.get(PROCESS)
        task.add_done_callback(self._tasks.pop)
        return task

    def run_in_executor(self, executor, func, *args):
        future = self.create_future()
        future.set_result(func(*args))
        return future

    def call_exception_handler(self, context):
        self.errors.append(f"{context['message']}: {context.get('exception')!r}")

    def get_debug(self):
        return False

    def _timer_handle_cancelled(self, handle):
        pass
