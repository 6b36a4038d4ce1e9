"""As a program, an RQ worker: python -m jobs.with_rq GROUP SENTINEL_PORT..."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from redis import RedisError, Sentinel
from rq import Queue, Worker

from . import addresses, record

ERRORS = (RedisError,)


class Jobs:
    def __init__(self, group: str, sentinel_ports: Sequence[int | str]) -> None:
        self._queue = Queue(connection=Sentinel(addresses(sentinel_ports)).master_for(group))

    def enqueue(self, ledger: str, number: int) -> str:
        return self._queue.enqueue(record, ledger, number).id

    def result(self, job_id: str) -> object:
        job = self._queue.fetch_job(job_id)
        return job and job.return_value()

    def work(self) -> None:
        Worker([self._queue], connection=self._queue.connection).work()


if __name__ == "__main__":
    Jobs(sys.argv[1], sys.argv[2:]).work()
