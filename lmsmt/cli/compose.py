"""From command-line overrides to plain settings, through Hydra."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lmsmt.io.errors import LmsmtError, require, require_choice
from lmsmt.io.text import decode_lines

_PACKAGE = Path(__file__).resolve().parents[1]
_HOME = _PACKAGE if (_PACKAGE / "conf").exists() else _PACKAGE.parent  # A wheel, or else a checkout.
_CONF, _RECIPES = _HOME / "conf", _HOME / "recipes"
_OWN_RECIPE = "_own"


def groups_of(command: str) -> dict[str, list[str]]:
    """The config groups of a command, with their choices."""
    path = _CONF / f"{command}.yaml"
    defaults = yaml.safe_load(path.read_text(encoding="utf-8"))["defaults"] if path.exists() else []
    names = [name for entry in defaults if isinstance(entry, dict) for name in entry]
    return {
        name: sorted(each.stem for each in (_RECIPES if name == "recipe" else _CONF / name).glob("*.yaml"))
        for name in names
    }


def compose_settings(command: str, arguments: Sequence[str]) -> Any:
    """Nested dictionaries: the command's file in `conf/`, its groups and recipe, then the overrides."""
    groups = groups_of(command)
    try:
        for recipe in groups.get("recipe", []):
            _store_recipe(recipe, _RECIPES / f"{recipe}.yaml")
        overrides = [_override(argument, groups) for argument in arguments]
        with initialize_config_dir(str(_CONF), version_base="1.3"):
            return OmegaConf.to_container(compose(command if groups else None, overrides), resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise LmsmtError(
            f"Hydra cannot read the options: {str(error).splitlines()[0].rstrip('.')}. See --help."
        ) from None


def _override(argument: str, groups: dict[str, list[str]]) -> str:
    """Let any option be set without a `+`, since the dataclasses check names, and take values literally."""
    if argument.startswith("~"):
        return argument
    match = re.fullmatch(r"\+{0,2}(\w[\w.-]*)=(.*)", argument, re.DOTALL)
    if match is None:
        raise LmsmtError(f"'{argument}' is not an option. Write name=value; --help lists the names.")
    key, value = match.groups()
    if key == "recipe" and value.lower().endswith((".yaml", ".yml")):
        _store_recipe(_OWN_RECIPE, Path(value).expanduser())
        return f"recipe={_OWN_RECIPE}"
    if key in groups:
        require_choice(key, value, groups[key])
        return f"{key}={value}"
    if value == "null" or value[:1] + value[-1:] in ("[]", "{}", "''", '""'):
        return f"++{key}={value}"
    without_interpolation = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return f"++{key}={QuotedString(without_interpolation, Quote.single).with_quotes()}"


def _store_recipe(name: str, path: Path) -> None:
    require(path.is_file(), f"The recipe {path} does not exist. Check the path.")
    try:
        with path.open("rb") as stream:
            content = yaml.safe_load("".join(decode_lines(stream, str(path))))
    except LmsmtError:  # The option encoding= cannot help: it may stand in the recipe.
        raise LmsmtError(
            f"The recipe {path} is not UTF-8 text with LF or CRLF line ends. Save it so."
        ) from None
    except yaml.YAMLError as error:
        raise LmsmtError(f"The recipe {path} is not valid YAML: {' '.join(str(error).split())}") from None
    require(isinstance(content, dict), f"The recipe {path} must map option names to values.")
    ConfigStore.instance().store(name, content, group="recipe", package="_global_")
