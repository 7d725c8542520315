"""Classes by name, to which a user's plugin can add."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from lmsmt.base.errors import LmsmtError, require, require_choice
from lmsmt.base.settings import build_named

T = TypeVar("T")
C = TypeVar("C", bound=type)

_registries: list["Registry"] = []


class Registry(dict[str, type[T]]):
    """The registered classes of one `kind`, such as features. All must be subclasses of `base`."""

    def __init__(self, kind: str, base: type = object) -> None:
        super().__init__()
        self.kind, self._base = kind, base
        self._a_kind = f"{'an' if kind[0] in 'aeiou' else 'a'} {kind}"
        _registries.append(self)

    def add(self, name: str, new: type[T]) -> None:
        """Register a class. One of the same class name may take its place, as when a notebook edits it."""
        require(
            isinstance(new, type) and issubclass(new, self._base),
            f"The {self.kind} '{name}' is no subclass of {self._base.__name__}. Make it one.",
        )
        require(
            self.get(name, new).__qualname__ == new.__qualname__,
            f"{self._a_kind.capitalize()} named '{name}' exists already. Register yours under another name.",
        )
        self[name] = new

    def register(self, name: str) -> Callable[[C], C]:
        """A class decorator that makes a class available under `name`."""
        require(isinstance(name, str), f"Give the {self.kind} a name, as in @register('mine').")

        def decorate(new: C) -> C:
            self.add(name, new)
            return new

        return decorate

    def find(self, name: str) -> type[T]:
        """The class registered as `name`."""
        try:
            require_choice(self.kind, name, self)
        except LmsmtError as error:
            advice = f"For {self._a_kind} of your own, give its file as plugins=[FILE.py]."
            raise LmsmtError(f"{error} {advice}") from None
        return self[name]


class OptionRegistry(Registry[T]):
    """Dataclasses whose fields are options. The user chooses one by `KIND=NAME`, and sets `KIND.FIELD=`."""

    def add(self, name: str, new: type[T]) -> None:
        """Register a class that is itself decorated as a dataclass, since its fields are otherwise lost."""
        require(
            "__dataclass_fields__" in vars(new),
            f"The {self.kind} '{name}' is no dataclass. Put @dataclass(frozen=True) below @register.",
        )
        require(
            all(each.name != "name" for each in fields(new)),  # type: ignore[arg-type]
            f"The {self.kind} '{name}' has an option 'name', but {self.kind}.name chooses it. Rename that.",
        )
        super().add(name, new)

    def build(self, settings: Mapping[str, Any]) -> T:
        """An instance of the class that `settings` name, with their other entries as its options."""
        self.find(str(settings.get("name")))
        return build_named(self.kind, self, settings)

    def name_of(self, instance: T) -> str:
        """The name under which the class of `instance` is registered."""
        return next(name for name, kind in self.items() if kind is type(instance))


def registered_classes() -> list[type]:
    """The classes of all registries."""
    return [kind for registry in _registries for kind in registry.values()]
