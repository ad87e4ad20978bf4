import os
import subprocess
import sys
import threading

import pytest

from tercet.core.jit import Jobs, run_jobs

KERNEL = """
from tercet.core.jit import kernel
from own.middle import SIZE

@kernel
def size():
    return SIZE

print(size(), sum(size.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_when_a_file_that_it_imports_changes(tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "kernels.py").write_text(KERNEL)
    (own / "middle.py").write_text("from own.sizes import SIZE")

    def run(size):
        (own / "sizes.py").write_text(f"SIZE = {size}")
        command = [sys.executable, "-B", "-c", "import own.kernels"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, env=environment, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_jobs_begin_before_they_are_waited_for_and_each_runs_once():
    begun, done = threading.Event(), []
    jobs = Jobs(lambda thread, job: (done.append((job, thread)), begun.set()), 50, 2)
    assert begun.wait(30) and done[0] == (0, 1)
    jobs.wait()
    assert sorted(job for job, _ in done) == list(range(50))


def test_the_caller_takes_later_jobs_while_another_thread_is_on_these(monkeypatch):
    monkeypatch.setenv("TERCET_THREADS", "2")
    begun, helped, done = threading.Event(), threading.Event(), []
    first = Jobs(lambda thread, job: (begun.set(), helped.wait(30), done.append(("a", job))), 4, 2)
    later = Jobs(lambda thread, job: (done.append(("b", job, thread)), helped.set()), 9, 2)
    assert begun.wait(30)
    first.wait(later)
    assert done[0] == ("b", 0, 0) and {("a", job) for job in range(4)} < set(done)
    later.wait()
    assert sorted(each[1] for each in done if each[0] == "b") == list(range(9))


def test_a_failure_on_another_thread_reaches_the_caller():
    failed = threading.Event()

    def work(thread, job):
        if thread:
            failed.set()
            raise ValueError("on another thread")
        assert failed.wait(30)

    with pytest.raises(ValueError, match="another thread"):
        run_jobs(work, 2, 2)
