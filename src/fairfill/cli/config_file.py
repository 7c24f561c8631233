"""Finds and reads the TOML file of settings. One file serves every command."""

import difflib
import os
import tomllib
from collections.abc import Iterator, Mapping
from decimal import Decimal
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, NamedTuple

from fairfill.cli.setting_table import NAMES
from fairfill.files.messages import Failure, warn
from fairfill.schemas.errors import quoted

CLIENT_TABLES = ("kafka", "schema_registry")
RECOMMENDED = resources.files("fairfill") / "recommended.toml"


class ConfigFile(NamedTuple):
    """Every value is text, so that it is checked as its flag is: as an integer, 1.5 would pass for 1."""

    path: Traversable
    settings: dict[str, str]
    properties: dict[str, list[tuple[str, str]]]  # by the client's table


def read_config(given: str) -> ConfigFile:
    """The names are checked here. A value is checked only by a command that uses it."""
    path = _located(given)
    config, seen = ConfigFile(path, settings={}, properties={}), set()
    for key, value in _document(path).items():
        name = _setting_name(key)
        if name in seen:
            raise Failure(f"{path}: {name} is set twice")
        seen.add(name)
        if name in CLIENT_TABLES and isinstance(value, dict):
            config.properties[name] = list(_flattened(value))
            if strays := [inner for inner in value if _setting_name(inner) in NAMES]:
                raise Failure(f"{path}: {strays[0]} is under [{key}]; move it above the first table")
        elif name in NAMES and not isinstance(value, dict):
            config.settings[name] = _as_text(value)
        else:
            close = difflib.get_close_matches(name, NAMES + CLIENT_TABLES, n=1)
            hint = f"; did you mean {close[0]}?" if close and close[0] != name else ""
            raise Failure(f"{path}: {quoted(key)} is not a setting{hint}")
    return config


def _located(given: str) -> Traversable:
    """The word `recommended` names the packaged file, unless the user has a file of that name."""
    path = Path(given)
    if given != "recommended":
        return path
    # A link that leads nowhere is still the user's, and must fail rather than give other settings.
    if path.is_dir() or not os.path.lexists(path):
        return RECOMMENDED
    warn(
        "the settings come from the file 'recommended' in this folder, and not from fairfill's own; "
        "write ./recommended to mean this file, or rename it to get fairfill's"
    )
    return path


def _document(path: Traversable) -> Mapping[str, Any]:
    try:
        data = path.read_bytes()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return tomllib.loads(data.decode(encoding), parse_float=Decimal)
    except OSError as fault:
        raise Failure(f"cannot read {path}: {fault.strerror}") from None
    except UnicodeError:
        raise Failure(f"{path} is not UTF-8; save it again as that") from None
    except (ValueError, RecursionError) as fault:
        raise Failure(f"{path} is not TOML: {fault}") from None


def _setting_name(key: str) -> str:
    return key.lower().replace("-", "_")


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted `sasl.username` as a table within a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _as_text(value)


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
