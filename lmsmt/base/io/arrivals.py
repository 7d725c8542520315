"""Reading a pipe in blocks, without waiting for a block to fill."""

from collections.abc import Iterable, Iterator
from queue import Queue
from threading import Thread


def blocks_as_they_arrive(lines: Iterable[str], size: int) -> Iterator[list[str]]:
    """Wait for one line, then take up to `size` of those that are there.

    A person who types gets an answer to each line, and a fast writer still gets large batches.
    """
    queue: Queue[str | Exception | None] = Queue(size)

    def read() -> None:
        try:
            for line in lines:
                queue.put(line)
            queue.put(None)
        except Exception as error:
            queue.put(error)

    Thread(target=read, daemon=True).start()
    while True:
        items = [queue.get()]
        items += [queue.get() for _ in range(min(queue.qsize(), size - 1))]
        if block := [item for item in items if isinstance(item, str)]:
            yield block
        if isinstance(items[-1], Exception):
            raise items[-1]
        if items[-1] is None:
            return
