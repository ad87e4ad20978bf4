"""numba where it exists, and the threads that run its kernels.

Kernels live in modules of their own, imported only if :func:`have_numba`; each has a numpy twin.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import re
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import Any

from tercet.core.errors import InputError


def have_numba() -> bool:
    return not os.environ.get("TERCET_NO_NUMBA") and _numba_is_installed()


@lru_cache(maxsize=1)
def _numba_is_installed() -> bool:
    return importlib.util.find_spec("numba") is not None


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Compile on first use, cached on disk. Sums may be reordered, but NaN keeps its meaning.

    It can make no arrays. numba then counts no references, which takes locks inside loops.
    """
    import numba

    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    return _cached(partial(numba.njit, _nrt=allocates, **options), function)


allocating_kernel = partial(kernel, allocates=True)


def callback(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile now, as a C function for a library's own threads to call."""
    import numba

    return partial(_cached, partial(numba.cfunc, signature))


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # numba sees only changes to a kernel's own file. The name of its cache covers the others.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # nowhere writable to keep the cache
        return compiler()(function)


@cache
def _digest(module: str) -> str:
    """Of a module's source, and that of all in its package that it imports, however indirectly."""
    package, names, digest = module.partition(".")[0], [module], hashlib.sha256()
    for name in names:
        digest.update((source := _source(name)).encode())
        imports = re.findall(rf"^from ({package}[\w.]*) import (\w*)", source, re.MULTILINE)
        for parent, first in imports:
            child = f"{parent}.{first}"
            names += {child if child in sys.modules else parent} - set(names)
    return digest.hexdigest()[:8]


@cache
def _source(module: str) -> str:
    loader: Any = sys.modules[module].__loader__
    return loader.get_source(module) or ""


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, pasted into its callers."""
    import numba

    return numba.njit(inline="always")(function)


def thread_count() -> int:
    """``TERCET_THREADS``, or the number of cores that this process may use."""
    setting = os.environ.get("TERCET_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"TERCET_THREADS must be a positive whole number, not {setting!r}")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(n_values: int) -> int:
    """How many threads are worth waking for one pass over this many values."""
    return max(1, min(thread_count(), n_values // 250_000))


@lru_cache(maxsize=1)
def _pool(_process: int, n_threads: int) -> ThreadPoolExecutor:
    """One pool per process: threads do not survive a fork. The caller is one of the threads."""
    return ThreadPoolExecutor(max(n_threads - 1, 1), thread_name_prefix="tercet-kernel")


class Jobs:
    """Calls of ``work(thread, job)``. Each thread takes the next job as it comes free.

    The other threads begin when they are done with earlier jobs, and the caller joins them as
    thread 0 when it waits. numba's own pools spin while they wait, which starves the receiver on
    a small host.
    """

    def __init__(self, work: Callable[[int, int], object], n_jobs: int, n_threads: int) -> None:
        self._work, self._left = work, deque(range(n_jobs))
        self._kept = n_jobs // 3
        pool = _pool(os.getpid(), thread_count())
        self._others = [pool.submit(self._drain, n) for n in range(1, n_threads)]

    def wait(self, later: Jobs | None = None) -> None:
        """While other threads work on these, the caller takes ``later`` jobs first.

        Jobs of two kinds then run side by side, and only one of them needs memory's bandwidth.
        Some are kept back, for the others to do while the caller is in Python again.
        """
        try:
            while later and self._others and self._left and len(later._left) > later._kept:
                later._take(0)
            self._drain(0)
            while later and any(other.running() for other in self._others) and later._take(0):
                pass
        finally:
            others, self._others = self._others, []
            for other in others:
                if not other.cancel():
                    other.result()

    def _drain(self, thread: int) -> None:
        while self._take(thread):
            pass

    def _take(self, thread: int) -> bool:
        try:
            job = self._left.popleft()
        except IndexError:
            return False
        self._work(thread, job)
        return True


def run_jobs(work: Callable[[int, int], object], n_jobs: int, n_threads: int) -> None:
    Jobs(work, n_jobs, n_threads).wait()


def run_threads(work: Callable[[int], object], n_threads: int) -> None:
    """Call ``work(0) .. work(n_threads - 1)``, each on a thread of its own if one is free."""
    run_jobs(lambda _, job: work(job), n_threads, n_threads)
