"""Making the next chunks in a second thread while this one is in use."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from cobaya_flaglet.support.parallel import cores

T = TypeVar("T")


def read_ahead(items: Iterable[T], depth: int = 1) -> Iterator[T]:
    """Yield the same items, while a second thread makes up to `depth` in advance. None may not be an item."""
    if cores() == 1:
        yield from items
        return
    remaining, pool = iter(items), ThreadPoolExecutor(1)
    try:
        coming = deque(pool.submit(next, remaining, None) for _ in range(depth))
        while (item := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, remaining, None))
            yield item
    finally:
        pool.shutdown(cancel_futures=True)
