"""Run independent tasks through joblib, each on one BLAS thread, with a progress bar."""

from __future__ import annotations

import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, Generic, TypeVar

import joblib
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_Shared = TypeVar("_Shared")
_TICK = 1.0  # seconds
_kept: dict[str, Any] = {}  # in a worker: the latest `Broadcast`
_running: ContextVar[tqdm | None] = ContextVar("the bar of the task that runs here", default=None)
_threads: ContextVar[int] = ContextVar("how many threads a large sum may use", default=1)


def one_thread() -> AbstractContextManager[Any]:
    """Threads slow small matrices down, and would make rounding depend on the machine."""
    return _controller().limit(limits=1, user_api="blas")


def is_watched(progress: bool | None) -> bool:
    """Whether to show progress: as asked, or else on a terminal or in a notebook."""
    if progress is not None:
        return bool(progress)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(progress: bool | None, label: str, total: int | None, unit: str) -> tqdm:
    """Shown on request; by default only for long work that someone watches."""
    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}" if total else None,
        disable=not is_watched(progress),
        delay=2.0 if progress is None else 0.0,
        leave=False,
    )


@contextmanager
def ticking(bar: tqdm) -> Iterator[tqdm]:
    """Keep the bar's clock moving through steps that take long."""
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_TICK):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    with bar:
        if not bar.disable:
            bar.miniters = 0
            bar.dynamic_miniters = False
            ticker.start()
        try:
            yield bar
        finally:
            done.set()
            if ticker.is_alive():
                ticker.join()


def advance(share: float) -> None:
    """Report that this share of a long task is done. In a worker it does nothing."""
    if (bar := _running.get()) is not None and not bar.disable:
        bar.update(min(share, bar.total - bar.n))


def worker_count(n_jobs: int | None) -> int:
    backend, default_jobs = joblib.parallel.get_active_backend()
    jobs = default_jobs if n_jobs is None else n_jobs
    return backend.effective_n_jobs(backend.default_n_jobs if jobs is None else jobs)


def local_workers(n_jobs: int | None) -> int:
    """How many of the workers are this machine's cores. Those of a cluster are not."""
    backend = joblib.parallel.get_active_backend(prefer="threads")[0]
    return worker_count(n_jobs) if getattr(backend, "uses_threads", False) else 1


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `in_threads` use so many."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def in_threads(task: Callable[[_Item], _Answer], items: Sequence[_Item]) -> list[_Answer]:
    """For kernels, which release the interpreter's lock. The answers keep their order."""
    if _threads.get() == 1:
        return list(map(task, items))
    return list(_pool(_threads.get(), os.getpid()).map(task, items))


def run_all(
    task: Callable[[_Item], _Answer],
    items: Sequence[_Item],
    n_jobs: int | None,
    bar: tqdm | None = None,
    prefer: str | None = None,
) -> list[_Answer]:
    """The answers in the order of `items`, whichever worker gave them."""
    answers, before = [], 0 if bar is None else round(bar.n)
    with one_thread():
        if len(items) < 2 or worker_count(n_jobs) == 1:
            pending: Any = (_watched(task, item, bar) for item in items)
        else:
            backend = joblib.parallel.get_active_backend(prefer)[0]
            streaming = backend.supports_return_generator and backend.supports_retrieve_callback
            run = joblib.Parallel(
                n_jobs,
                return_as="generator" if streaming else "list",
                max_nbytes=None,
                prefer=prefer,
            )
            pending = run(joblib.delayed(_on_one_thread)(task, item) for item in items)
        for answer in pending:
            answers.append(answer)
            if bar is not None:
                bar.update(before + len(answers) - bar.n)
    return answers


class Broadcast(Generic[_Shared]):
    """Large data that many tasks share, sent to a worker only until it has them.

    Tasks that are `brief` cannot wait for processes to start, and use threads unless joblib is
    configured otherwise.
    """

    def __init__(self, value: _Shared, brief: bool = False) -> None:
        self._brief = brief
        self.value, self._name, self._sent = value, uuid.uuid4().hex, False

    def run_all(
        self,
        task: Callable[[_Shared, _Item], _Answer],
        items: Sequence[_Item],
        n_jobs: int | None,
        bar: tqdm | None = None,
    ) -> list[_Answer]:
        if len(items) < 2 or worker_count(n_jobs) == 1:
            return run_all(partial(task, self.value), items, 1, bar)
        if self._brief and local_workers(n_jobs) > 1:
            return run_all(partial(task, self.value), items, n_jobs, bar, "threads")
        answers: list[Any] = [None] * len(items)
        for value in (None, self.value) if self._sent else (self.value,):
            waiting = [k for k, answer in enumerate(answers) if answer is None]
            send = partial(_with_kept, task, self._name, value)
            done = run_all(send, [items[k] for k in waiting], n_jobs, bar)
            for k, answer in zip(waiting, done, strict=True):
                answers[k] = answer
        self._sent = True
        return [answer for (answer,) in answers]


def _with_kept(
    task: Callable[[Any, _Item], _Answer], name: str, value: Any, item: _Item
) -> tuple[_Answer] | None:
    """None if the data were not sent and this worker lacks them."""
    if value is not None:
        _kept.clear()
        _kept[name] = value
    elif (value := _kept.get(name)) is None:
        return None
    return (task(value, item),)


def _watched(task: Callable[[_Item], _Answer], item: _Item, bar: tqdm | None) -> _Answer:
    token = _running.set(bar)
    try:
        return task(item)
    finally:
        _running.reset(token)


def _on_one_thread(task: Callable[[_Item], _Answer], item: _Item) -> _Answer:
    with one_thread():
        return task(item)


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One for each `process`, since a fork inherits no threads."""
    return ThreadPoolExecutor(count)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
