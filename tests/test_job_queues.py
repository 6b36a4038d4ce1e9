"""RQ and Celery work through a queue by way of the sentinels while the primary is killed.

The kill comes while a producer is enqueuing and the worker is inside a job. Celery takes a message
with a plain BRPOP, so a kill between that and its reply would lose the message on any server.
"""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count

import pytest

from harness import ROOT, wait_for
from jobs import LONG_JOB, brake, recorded, with_celery, with_rq

PACE = 0.02
JOBS_PER_PHASE = 20


@contextmanager
def producing(library, jobs, ledger):
    """Enqueues jobs meanwhile. Yields the ids of the acknowledged ones, by number."""
    acknowledged, stop = {}, threading.Event()

    def produce():
        for number in count(LONG_JOB + 1):
            with suppress(*library.ERRORS):
                acknowledged[number] = jobs.enqueue(str(ledger), number)
            if stop.wait(PACE):
                return

    with ThreadPoolExecutor(1) as pool:
        producer = pool.submit(produce)
        try:
            yield acknowledged
        finally:
            stop.set()
            producer.result()


@contextmanager
def working(lab, library, group, ledger):
    """Yields a function that restarts the worker if it has quit, as its supervisor would."""
    program = [sys.executable, "-m", library.__name__, group.name, *group.sentinel_ports]
    worker = lab.spawn("worker", "setsid", *program, env={"PYTHONPATH": str(ROOT / "tests")})

    def kill_with_children():
        with suppress(ProcessLookupError):
            os.killpg(worker.pid, signal.SIGKILL)

    def supervise():
        if not worker.running:
            kill_with_children()
            worker.spawn()

    try:
        yield supervise
    finally:
        kill_with_children()
        # RQ runs each job in a process group of its own, so the long one has to end by itself.
        brake(ledger).unlink(missing_ok=True)


@pytest.mark.parametrize("library", [with_rq, with_celery], ids=["rq", "celery"])
def test_every_acknowledged_job_runs(lab, group, tmp_path, library):
    ledger, old = tmp_path / "ledger", group.primary()
    jobs = library.Jobs(group.name, group.sentinel_ports)
    ledger.touch()
    brake(ledger).touch()

    def wait_for_more_jobs():
        goal = len(acknowledged) + JOBS_PER_PHASE
        wait_for("more jobs to be acknowledged", lambda: len(acknowledged) >= goal)

    def wait_for_worker(what, condition):
        def holds():
            supervise()
            return condition()

        wait_for(what, holds)

    with working(lab, library, group, ledger) as supervise:
        early = [jobs.enqueue(str(ledger), number) for number in range(LONG_JOB + 1)]
        wait_for_worker("the long job to start", lambda: LONG_JOB in recorded(ledger))
        with producing(library, jobs, ledger) as acknowledged:
            wait_for_more_jobs()
            old.kill()
            brake(ledger).unlink()
            group.primary(other_than=old)
            wait_for_more_jobs()
        wait_for_worker("every job to run", lambda: acknowledged.keys() <= recorded(ledger))
        last = max(acknowledged)
        wait_for_worker("the last result", lambda: jobs.result(acknowledged[last]) == last)
    assert [jobs.result(job_id) for job_id in early[:LONG_JOB]] == list(range(LONG_JOB))
