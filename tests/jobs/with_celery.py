"""As a program, a Celery worker: python -m jobs.with_celery GROUP SENTINEL_PORT..."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError

from . import addresses, record

ERRORS = (OperationalError, RedisError)


class Jobs:
    def __init__(self, group: str, sentinel_ports: Sequence[int | str]) -> None:
        url = ";".join(f"sentinel://{host}:{port}" for host, port in addresses(sentinel_ports))
        self._app = Celery(broker=url, backend=url, set_as_current=False)
        self._app.conf.update(
            broker_transport_options={"master_name": group},
            result_backend_transport_options={"master_name": group},
            result_backend_always_retry=True,
            task_acks_late=True,
            worker_prefetch_multiplier=1,
        )
        self._app.task(name="record")(record)

    def enqueue(self, ledger: str, number: int) -> str:
        job_id: str = self._app.send_task("record", (ledger, number)).id
        return job_id

    def result(self, job_id: str) -> object:
        return self._app.backend.get_task_meta(job_id)["result"]

    def work(self) -> None:
        self._app.worker_main(["worker", "--concurrency=1", "--loglevel=info"])


if __name__ == "__main__":
    Jobs(sys.argv[1], sys.argv[2:]).work()
