"""Hand tasks to an executor and collect their results. A worker that dies costs only the record that killed it."""

import os
import queue
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import islice

import jax

from rbfit.compiling.programs import refuse_float32
from rbfit.compiling.threads import as_in_this_thread
from rbfit.errors import InputError
from rbfit.fitting.fleet.tasks import Dataset, Finished, Task, run_task
from rbfit.fitting.options import Options
from rbfit.fitting.problem.problem import checked_model
from rbfit.fitting.problem.samples import BATCH
from rbfit.guides.guide import Guide, guide_for
from rbfit.models.base import Model
from rbfit.results.result import Result

_IN_FLIGHT = 64  # tasks on an executor whose size is not known


class ExecutorGone(InputError):
    """No worker can be reached any more. The records without a result were never fitted, and are not at fault."""


def fits_as_finished(
    model: Model, datasets: Iterable[Dataset], options: Options, executor: Executor | None = None
) -> Iterator[Finished]:
    """Indices and results, a task at a time. Only a few tasks' records are held at once."""
    refuse_float32()
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures executor or a Dask client.")
    size = 1 if type(guide_for(checked_model(model))).first_starts is Guide.first_starts else BATCH
    numbered = enumerate(datasets)
    fresh = iter(lambda: list(islice(numbered, size)), [])
    workers = _Workers(model, options.checked(), executor)
    suspects: deque[Task] = deque()  # one of these may have killed a worker
    try:
        while True:
            # A dead worker breaks a whole process pool, so there the suspects go one at a time.
            room = 1 if suspects and workers.is_process_pool else workers.room
            while len(workers.running) < room and (task := suspects.popleft() if suspects else next(fresh, None)):
                workers.submit(task)
            if not workers.running:
                return
            task, outcome, alone = workers.next_done()
            if not isinstance(outcome, Exception):
                yield outcome
            elif not alone:
                suspects.append(task)
            elif len(task) > 1:
                suspects.extend([task[: len(task) // 2], task[len(task) // 2 :]])
            else:
                failure = Result.failure(model, task[0][1], f"its worker failed: {outcome!r}", options.as_saved())
                yield [(task[0][0], failure)]
    finally:
        workers.close()


class _Workers:
    def __init__(self, model: Model, options: Options, executor: Executor | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.pool, self.is_ours = executor or ThreadPoolExecutor(cores), executor is None
        self.room = 2 * cores if executor is None else _IN_FLIGHT
        self.is_process_pool = isinstance(executor, ProcessPoolExecutor)
        self.running: dict[int, tuple[Future[Finished | bytes], Task]] = {}
        self._done: queue.SimpleQueue[Future[Finished | bytes]] = queue.SimpleQueue()
        self._shared_the_pool: set[int] = set()
        self._job: Callable[[Task], Finished | bytes] = as_in_this_thread(partial(run_task, model, options))
        if not isinstance(self.pool, ThreadPoolExecutor):
            from rbfit.fitting.fleet.shipping import packed  # cloudpickle is slow to import

            self._job = partial(_run_elsewhere, packed((model, options)))

    def submit(self, task: Task) -> None:
        # Dask would otherwise hash the records, and merge tasks that look the same.
        extra = {"pure": False} if hasattr(self.pool, "scheduler_info") else {}
        try:
            future = self.pool.submit(partial(self._job, task), **extra)
        except Exception as error:
            if not (isinstance(error, BrokenExecutor) and isinstance(self.pool, ProcessPoolExecutor)):
                raise _gone(error) from error
            self.pool, self.is_ours = _another(self.pool), True
            future = self.pool.submit(partial(self._job, task))
        self.running[id(future)] = future, task
        if self.is_process_pool and len(self.running) > 1:
            self._shared_the_pool |= self.running.keys()
        future.add_done_callback(self._done.put)

    def next_done(self) -> tuple[Task, Finished | Exception, bool]:
        """A task, what came of it, and whether a failure can only be its own."""
        key = id(self._done.get())
        (future, task), shared = self.running.pop(key), key in self._shared_the_pool
        self._shared_the_pool.discard(key)
        try:
            outcome = future.result()
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or getattr(self.pool, "status", "running") != "running":
                raise _gone(error) from error
            return task, error, not (shared and isinstance(error, BrokenExecutor))
        if isinstance(outcome, bytes):
            from rbfit.fitting.fleet.shipping import unpacked

            return task, unpacked(outcome), True
        return task, outcome, True

    def close(self) -> None:
        for future, _ in self.running.values() if getattr(self.pool, "status", "running") == "running" else ():
            future.cancel()
        if self.is_ours:
            self.pool.shutdown(wait=self.is_process_pool)


def _run_elsewhere(job: bytes, task: Task) -> bytes:
    from rbfit.fitting.fleet.shipping import packed, unpacked_once

    with jax.enable_x64():  # a worker may be a thread or a copy of a process that has it off
        model, options = unpacked_once(job)
        return packed(run_task(model, options, task))


def _another(broken: ProcessPoolExecutor) -> ProcessPoolExecutor:
    """A broken pool cannot be restarted, and has no public way to tell how it was made."""
    broken.shutdown(wait=False)
    return ProcessPoolExecutor(
        *(getattr(broken, f"_{name}") for name in ("max_workers", "mp_context", "initializer", "initargs"))
    )


def _gone(error: Exception) -> ExecutorGone:
    return ExecutorGone(f"the workers can no longer be reached ({error!r}).")
