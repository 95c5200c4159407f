from concurrent.futures import ThreadPoolExecutor

import pytest


class Counting(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *arguments):
        self.jobs += 1
        return super().submit(*arguments)


@pytest.fixture
def executor():
    """Solves in this process, which spares starting another, and counts its jobs."""
    with Counting(1) as counting:
        yield counting
