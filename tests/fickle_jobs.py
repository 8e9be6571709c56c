"""Jobs that end in every way. They stand in a module of their own, which a worker can import quickly."""

import multiprocessing
import os
import sys
import time
from pathlib import Path

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")
        self.callback = lambda: None


def carry_out(order, progress=None):
    match order.split():
        case ["dies"]:
            os._exit(3)
        case ["exits"]:
            sys.exit(0)
        case ["raises"]:
            raise Unpicklable("this", "that")
        case ["spawns"]:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                return pool.apply(str.encode, [order])
        case ["waits", *_]:
            Path(order.removeprefix("waits ")).touch()
            time.sleep(3)
    return order.encode()


def fickle(order):
    from experiments.study.jobs.runner import Job  # which a worker does not need

    name = order.split()[0]
    return Job(name, order, name, "trying", carry_out, Path.read_bytes)
