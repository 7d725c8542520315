"""From command-line overrides to plain settings, through Hydra."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from lmsmt.base.errors import LmsmtError, require, require_choice
from lmsmt.base.io.digests import digest
from lmsmt.base.io.text import decode_lines
from lmsmt.base.progress import log
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.registry import Registry
from lmsmt.base.settings import convert, without_interpolation
from lmsmt.cli.job import config_type
from lmsmt.cli.scalars import RecipeLoader, is_plain_number

_PACKAGE = Path(__file__).resolve().parents[1]
_HOME = _PACKAGE if (_PACKAGE / "conf").exists() else _PACKAGE.parent  # A wheel, or else a checkout.
_CONF, _RECIPES = _HOME / "conf", _HOME / "recipes"
_HYDRAS_RUN_DIRECTORY = "outputs/${now:"
_SUFFIXES = (".yaml", ".yml")
_CHOICE = r"\w[\w+-]*"


def default_choices(command: str) -> dict[str, str | None]:
    """For each config group of a command, what is chosen unless the user says otherwise."""
    path = _CONF / f"{command}.yaml"
    defaults = yaml.safe_load(path.read_text(encoding="utf-8"))["defaults"] if path.exists() else []
    return {name: choice for entry in defaults if isinstance(entry, dict) for name, choice in entry.items()}


def groups_of(command: str) -> dict[str, list[str]]:
    """The config groups of a command, with their choices: registered classes, or else YAML files."""
    registries = registries_of(command)
    return {
        name: sorted(registries.get(name) or _files_of(_RECIPES if name == "recipe" else _CONF / name))
        for name in default_choices(command)
    }


def registries_of(command: str) -> dict[str, Registry]:
    """The config groups of a command to which a plugin can add, such as tuner, with their classes."""
    choices = {field.name: field.metadata.get("choices") for field in fields(config_type(command))}
    return {name: each for name, each in choices.items() if isinstance(each, Registry)}


def _files_of(folder: Path) -> list[str]:
    return [each.stem for each in folder.glob("*.yaml")]


def compose_settings(command: str, arguments: Sequence[str]) -> Any:
    """Nested dictionaries: the command's file in `conf/`, its groups and recipe, then the overrides."""
    return compose_invocation(command, arguments, arguments).settings


def compose_invocation(command: str, arguments: Sequence[str], as_typed: Sequence[str]) -> Invocation:
    """`compose_settings` for one job, with the command line `as_typed` for its record."""
    for argument in filter(is_for_hydra, arguments):
        raise LmsmtError(f"{argument} {_hydra_advice(argument)}")
    with composing(command, arguments) as (name, overrides), _refusing_bad_defaults():
        config = compose(name, overrides, return_hydra_config=True)
        if _HYDRAS_RUN_DIRECTORY not in str(OmegaConf.to_container(config.hydra.run)):
            log.warning("hydra.run.dir %s", _hydra_advice("hydra.run.dir"))
        with open_dict(config):
            del config["hydra"]
        return invocation_of(command, config, as_typed)


def invocation_of(command: str, config: DictConfig, as_typed: Sequence[str]) -> Invocation:
    """The invocation that Hydra has composed. Interpolations are filled in once for each of `seeds=`."""

    def resolved(source: DictConfig) -> Any:
        return OmegaConf.to_container(source, resolve=True)

    settings = resolved(config)
    seeds = convert(list[int], settings.get("seeds", []), "seeds") if command == "run" else []
    by_seed = {seed: resolved(cast(DictConfig, OmegaConf.merge(config, {"seed": seed}))) for seed in seeds}
    return Invocation(command, list(as_typed), settings, by_seed)


def hydra_settings(command: str, arguments: Sequence[str]) -> DictConfig:
    """Hydra's own options, such as the launcher and the sweeper, as the recipe and `arguments` set them."""
    with composing(command, arguments) as (name, overrides), _refusing_bad_defaults():
        return compose(name, overrides, return_hydra_config=True).hydra


def _hydra_advice(argument: str) -> str:
    key = argument.lstrip("+~")
    if key.startswith("hydra.run."):
        return "has no effect, since a command writes only where its options say. For a run, give out=DIR."
    if re.match(r"hydra[./](launcher|sweeper|sweep|mode)\b", key):
        return "says how a sweep is launched. Add -m."
    return "has no effect, since lmsmt uses Hydra only for options and sweeps. Drop it."


@contextmanager
def _refusing_bad_defaults() -> Iterator[None]:
    """Hydra has no error type for a list of defaults that is amiss."""
    try:
        yield
    except (AssertionError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise _unreadable(error) from None


@contextmanager
def composing(command: str, arguments: Sequence[str]) -> Iterator[tuple[str | None, list[str]]]:
    """Set Hydra up, and yield the name of the command's config and `arguments` in Hydra's grammar."""
    groups, registries = groups_of(command), registries_of(command)
    try:
        for group, registry in registries.items():
            for name in registry:
                _store_choice(group, name)
        for recipe in groups.get("recipe", []):
            _store_built_in_recipe(recipe)
        overrides = [_override(argument, groups, registries) for argument in arguments]
        with initialize_config_dir(str(_CONF), job_name="lmsmt", version_base="1.3"):
            yield command if groups else None, overrides
    except (HydraException, OmegaConfBaseException) as error:
        if "hydra/sweeper/optuna" in str(error):
            raise LmsmtError("hydra/sweeper=optuna needs: pip install 'lmsmt[optuna]'") from None
        raise _unreadable(error) from None


def _unreadable(error: Exception) -> LmsmtError:
    cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
    return LmsmtError(f"Hydra cannot read the options or the recipe: {cause}. See --help.")


def is_for_hydra(argument: str) -> bool:
    """Whether it sets one of Hydra's own options, such as the launcher."""
    return argument.lstrip("+~").startswith(("hydra.", "hydra/"))


def split_option(argument: str) -> tuple[str, str]:
    """The name and the value."""
    match = re.fullmatch(r"\+{0,2}(\w[\w.-]*)=(.*)", argument, re.DOTALL)
    if match is None:
        raise LmsmtError(f"'{argument}' is not an option. Write name=value; --help lists the names.")
    return match[1], match[2]


def literal(text: str) -> str:
    """A value that Hydra takes as this very text."""
    return QuotedString(without_interpolation(text), Quote.single).with_quotes()


def hydra_value(value: str) -> str:
    """A value in Hydra's grammar. Within `[...]` and `{...}` too, text stays as it was typed."""
    if value[:1] + value[-1:] in ("[]", "{}"):
        return value if re.search(r"[\\$'\"]", value) else _quote_items(value)
    return value if value == "null" or value[:1] + value[-1:] in ("''", '""') else literal(value)


def _quote_items(value: str) -> str:
    """Hydra would read `007` as 7, and cannot read `Übersetzung` at all."""
    pieces, opened = re.split(r"([][{},])", value), list[str]()
    for place, piece in enumerate(pieces):
        if piece in ("[", "{"):
            opened.append(piece)
        elif piece in ("]", "}"):
            del opened[-1:]
        elif piece != ",":
            key, colon, item = piece.partition(":") if opened[-1:] == ["{"] else ("", "", piece)
            item = item.strip()
            if item.lower() not in ("", "null", "true", "false") and not is_plain_number(item):
                pieces[place] = key + colon + literal(item)
    return "".join(pieces)


def _override(argument: str, groups: dict[str, list[str]], registries: dict[str, Registry]) -> str:
    """Let any option be set without a `+`, since the dataclasses check names, and take values literally."""
    if argument.startswith("~") or is_for_hydra(argument):
        return argument
    key, value = split_option(argument)
    if key == "recipe" and value.lower().endswith(_SUFFIXES):
        return f"recipe={_store_own_recipe(Path(value).expanduser(), [], registries)}"
    if key in registries and re.fullmatch(_CHOICE, value):
        _store_choice(key, value)
        return f"{key}={literal(value)}"
    if key in groups:
        require_choice(key, value, groups[key])
        return f"{key}={value}"
    if key == "features" and "tuner" in groups and re.fullmatch(r"(?!null$)\w+|\[[\w ,'\"-]*]", value):
        return "++features={" + ",".join(f"{name}:{{}}" for name in re.findall(r"[\w-]+", value)) + "}"
    return f"++{key}={hydra_value(value)}"


@cache
def _store_choice(group: str, name: str) -> None:
    """Let Hydra know `group=name`. The name is checked later, once the plugins have been imported."""
    ConfigStore.instance().store(name, {"name": name}, group=group)


@cache
def _store_built_in_recipe(name: str) -> None:
    _store_recipe(name, _read_recipe(_RECIPES / f"{name}.yaml"))


def _store_own_recipe(path: Path, including: list[Path], registries: dict[str, Registry]) -> str:
    """Give a user's recipe to Hydra, and return Hydra's name for it.

    Its `defaults` may name the recipes beside it as well as ours, and a plugin's choice of a group.
    """
    require(path.resolve() not in including, f"The recipe {path} is among its own defaults. Remove it there.")
    content = _read_recipe(path)
    defaults = content.get("defaults", [])
    require(
        isinstance(defaults, list), f"In the recipe {path}, write defaults as a list: [baseline, _self_]."
    )
    for place, entry in enumerate(defaults):
        for key, choice in entry.items() if isinstance(entry, dict) else ():  # As in `override /tuner: mine`.
            group = str(key).rpartition("/")[2]
            if group in registries and isinstance(choice, str) and re.fullmatch(_CHOICE, choice):
                _store_choice(group, choice)
        siblings = (path.parent / f"{entry}{suffix}" for suffix in ("", *_SUFFIXES) if isinstance(entry, str))
        sibling = next((each for each in siblings if each.suffix in _SUFFIXES and each.is_file()), None)
        if sibling and not sibling.samefile(path):  # A baseline.yaml of one's own may build on ours.
            defaults[place] = _store_own_recipe(sibling, [*including, path.resolve()], registries)
    name = f"_own_{digest([str(path.resolve())])}"
    _store_recipe(name, content)
    return name


def _read_recipe(path: Path) -> dict[str, Any]:
    require(path.is_file(), f"The recipe {path} does not exist. Check the path.")
    try:
        with path.open("rb") as stream:
            content = yaml.load("".join(decode_lines(stream, str(path))), RecipeLoader)
    except LmsmtError:  # The option encoding= cannot help: it may stand in the recipe.
        raise LmsmtError(
            f"The recipe {path} is not UTF-8 text with LF or CRLF line ends. Save it so."
        ) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise LmsmtError(f"The recipe {path} is not valid YAML: {' '.join(str(error).split())}") from None
    require(isinstance(content, dict), f"The recipe {path} must map option names to values.")
    return content


def _store_recipe(name: str, content: dict[str, Any]) -> None:
    ConfigStore.instance().store(name, content, group="recipe", package="_global_")
