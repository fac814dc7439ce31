"""Work on a run that several processes share, each of which builds its own models once."""

import pickle
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from cobaya_flaglet.support import parallel

S = TypeVar("S")

_built: dict[str, Any] = {}


@dataclass(frozen=True)
class _Recipe:
    build: Callable[[], Any] = field(repr=False)
    token: str

    def __call__(self, work: Callable[[Any, Any], Any], task: Any) -> Any:
        if self.token not in _built:
            _built[self.token] = self.build()
        return work(_built[self.token], task)


class SharedRun(Generic[S]):
    """This process has `own`, and a worker process makes its equal by calling `build`.

    The work goes to the MPI ranks if there are any, and otherwise to `workers` processes, by default one for
    each core. `size` is how many share it.
    """

    def __init__(self, own: S, build: Callable[[], S], workers: int | None) -> None:
        self.own, self._recipe = own, _Recipe(build, secrets.token_hex(8))
        self.workers = (workers or parallel.cores()) if _can_send(self._recipe) else 1

    @property
    def size(self) -> int:
        return parallel.size() if parallel.size() > 1 else self.workers

    def map(self, work: Callable[[S, Any], Any], tasks: Sequence[Any], label: str) -> list[Any]:
        """`work` of each task, with whichever process's own models."""
        _built[self._recipe.token] = self.own
        try:
            return parallel.map_tasks(partial(self._recipe, work), tasks, label, self.workers)
        finally:
            del _built[self._recipe.token]


def _can_send(recipe: _Recipe) -> bool:
    """Whether a fresh process could be given the run: not if it holds a lambda, or a notebook's function."""
    try:
        return b"__main__" not in pickle.dumps(recipe)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
