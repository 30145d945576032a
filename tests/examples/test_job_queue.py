"""examples/job_queue.py, with real worker processes."""

import subprocess
import sys
from contextlib import contextmanager

from tests.documentation import PROJECT

SCRIPT = PROJECT / "examples" / "job_queue.py"


def command(location, *words):
    return [sys.executable, SCRIPT, str(location), *words]


@contextmanager
def worker(location):
    with subprocess.Popen(command(location, "work"), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_jobs_outlive_a_killed_worker_and_a_failing_one_jams_nothing(shared_location):
    def run(*words):
        return subprocess.check_output(command(shared_location, *words), text=True).strip()

    failing, slow = run("submit", "square", "x"), run("submit", "nap", "1")
    quick = run("submit", "square", "12")
    with worker(shared_location) as first:
        assert [first.stdout.readline() for _ in range(2)] == [
            f"running {n}\n" for n in (failing, slow)
        ]
    with worker(shared_location) as second:
        assert (run("result", quick), run("result", slow)) == ("144", "rested")
        assert run("result", failing).startswith("failed 5 times: ValueError")
        second.kill()
        order = second.stdout.read().split()[1::2]
    assert order.count(failing) == 4 and order[-1] == failing
