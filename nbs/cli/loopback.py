"""A Dask cluster of separate processes on this machine, for the tests in this folder."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed


@contextmanager
def loopback_cluster(workers: int = 2) -> Iterator[tuple[str, list[Any]]]:
    """The address of a new scheduler process, and its worker processes, which nothing restarts."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        shared = ["--scheduler-file", f"{folder}/scheduler.json", "--host", "127.0.0.1"]
        shared += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

        def start(program: str, *options: str) -> Any:
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *shared, *options]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
        processes = [start("worker", *options) for _ in range(workers)]
        with distributed.Client(
            scheduler_file=shared[1], timeout=300, set_as_default=False
        ) as client:
            client.wait_for_workers(workers, timeout=300)
            address = client.scheduler.address
        yield address, processes
