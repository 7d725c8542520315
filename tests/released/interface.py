"""Add the present names to the list that every release keeps: `python -m tests.released.interface`."""

from tests.helpers import lines_of, write
from tests.released.uses import HERE, interface

if __name__ == "__main__":
    write(HERE / "interface.txt", *sorted({*lines_of(HERE / "interface.txt"), *interface()}))
