"""What the listeners of a stream share, so that nothing is stored or computed twice."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

from streamrec.audio.recent import Recent
from streamrec.listening.steps import Step

T = TypeVar("T")


@dataclass
class Budget:
    """How hard a stream's listeners may work, and where. The stream's owner may change it."""

    effort: float = 1.0
    """The factor on every beam, at most 1. Less keeps up on a busy machine."""
    executor: Executor | None = None
    """Where the passes of a large model run. Without one, they run at once."""
    may_lag: bool = False
    """Whether to go on while a pass is late. The events then depend on the machine's speed."""

    def submit(self, work: Callable[..., T], *arguments: object) -> Future[T]:
        if self.executor:
            return self.executor.submit(work, *arguments)
        (future := Future[T]()).set_result(work(*arguments))
        return future


class Context:
    """The surroundings of the listeners that are given the same steps."""

    def __init__(self, sound: Recent, budget: Budget) -> None:
        self.sound, self.budget = sound, budget
        self.listeners = 0
        """How many listeners share this context now."""
        self.analyses: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
        """The work that they share. Each piece is freed with the last listener that holds it."""

    def keep_sound(self, samples: float) -> None:
        """From now on, `sound` reaches at least so far back."""
        self.sound.keep = max(self.sound.keep, samples)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """What another listener holds under this key, or else what `make` gives."""
        if (found := self.analyses.get(key)) is None:
            found = self.analyses[key] = make()
        return found


class Analysis(ABC, Generic[T]):
    """Work on the steps that is done once, by whichever listener reads a step first."""

    def __init__(self) -> None:
        self._latest: tuple[Step, list[T]] | None = None

    def read(self, step: Step) -> list[T]:
        """What this step has brought. Readers must not change it."""
        if not self._latest or self._latest[0] is not step:
            self._latest = step, self._analyse(step)
        return self._latest[1]

    @abstractmethod
    def _analyse(self, step: Step) -> list[T]: ...
