"""The thread on which a large model's passes run, while the decoding loop hears on."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class PassExecutor(ThreadPoolExecutor):
    """Its one thread starts with the first pass, so a model without passes has none."""

    def __init__(self) -> None:
        super().__init__(1, "pass")
        self.cpu_seconds = 0.0
        """The CPU time of all the passes that have ended."""

    def submit(self, work: Callable[..., T], /, *arguments: Any, **options: Any) -> Future[T]:
        def timed() -> T:
            try:
                return work(*arguments, **options)
            finally:
                self.cpu_seconds = time.thread_time()

        return super().submit(timed)
