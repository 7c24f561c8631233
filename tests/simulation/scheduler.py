"""Threads that take turns, and a clock that moves only as they wait. A seed decides whose turn it is."""

import threading
from concurrent.futures import Executor
from dataclasses import dataclass

from fairfill.kafka.clock import Clock


class Killed(BaseException):
    """Ends a thread of a killed process. The service catches only an `Exception`."""


@dataclass(eq=False)
class Process(Executor):
    scheduler: "Scheduler"
    frozen_until: float = 0.0
    is_killed: bool = False

    def submit(self, function, /, *arguments):
        return _Thread(self, lambda: function(*arguments))


class _Thread:
    """A thread is also the future of its own result."""

    def __init__(self, process, work):
        self.process, self.wakes_at = process, 0.0
        self.turn = threading.Semaphore(0)
        self._scheduler, self._outcome = process.scheduler, None
        self._scheduler.threads.append(self)
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def done(self):
        return self._outcome is not None

    def exception(self):
        while not self.done():
            self._scheduler.sleep(0.02)
        return self._outcome[1]

    def result(self):
        if fault := self.exception():
            raise fault
        return self._outcome[0]

    def _run(self, work):
        self.turn.acquire()
        try:
            self._outcome = work(), None
        except BaseException as fault:
            self._outcome = None, fault
        self._scheduler.threads.remove(self)
        self._scheduler.turn.release()


class Scheduler:
    def __init__(self, rng, start_s):
        self.threads, self.turn = [], threading.Semaphore(0)
        self._rng, self._now_s, self._running = rng, start_s, None
        self.clock = Clock(time=self.time, monotonic=self.time, sleep=self.sleep)

    def time(self):
        return self._now_s

    def sleep(self, seconds):
        thread = self._running
        thread.wakes_at = self._now_s + seconds
        self.turn.release()
        thread.turn.acquire()
        if thread.process.is_killed:
            raise Killed

    def step(self):
        """Runs one thread until it next waits. Any that is due within a moment may be the one."""
        due = {thread: max(thread.wakes_at, thread.process.frozen_until) for thread in self.threads}
        soonest = max(self._now_s, min(due.values()))
        self._running = self._rng.choice([thread for thread in due if due[thread] <= soonest + 0.01])
        self._now_s = max(self._now_s, due[self._running]) + 0.001
        self._running.turn.release()
        self.turn.acquire()
