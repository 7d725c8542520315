"""Classes by name, to which a user's plugin can add."""

from typing import TypeVar

from lmsmt.base.errors import LmsmtError, require, require_choice

T = TypeVar("T")

_registries: list["Registry"] = []


class Registry(dict[str, type[T]]):
    """The registered classes of one `kind`, such as features."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind
        _registries.append(self)

    def add(self, name: str, new: type[T]) -> None:
        """Register a class. One of the same class name may take its place, as when a notebook edits it."""
        require(
            self.get(name, new).__qualname__ == new.__qualname__,
            f"A {self.kind} named '{name}' exists already. Register yours under another name.",
        )
        self[name] = new

    def find(self, name: str) -> type[T]:
        """The class registered as `name`."""
        try:
            require_choice(self.kind, name, self)
        except LmsmtError as error:
            advice = f"For a {self.kind} of your own, give its file as plugins=[FILE.py]."
            raise LmsmtError(f"{error} {advice}") from None
        return self[name]


def registered_classes() -> list[type]:
    """Those of all kinds."""
    return [kind for registry in _registries for kind in registry.values()]
