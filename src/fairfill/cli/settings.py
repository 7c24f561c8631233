"""Settings come from a flag, else a FAIRFILL_* variable, else the TOML file, else the default."""

import difflib
import os
import tomllib
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

import click
from click.core import ParameterSource

from fairfill.files.messages import Failure
from fairfill.schemas.errors import quoted

Command: TypeAlias = Callable[..., None]
Decorator: TypeAlias = Callable[[Command], Command]

_TABLES = ("kafka", "schema_registry")
# One file serves every command, so each passes over the settings of the others.
NAMES = (
    *("bootstrap_servers", "schema_registry_url", "topic_prefix", "group_id"),
    *("token_callback", "refuse_schemas"),
    *("orders_topic", "fills_topic", "allocations_topic", "bookings_topic", "dead_letter_topic"),
    *("changelog_topic", "rerouted_topic", "partitions", "replication_factor"),
    *(
        "method",
        "start",
        "quantity_rule",
        "epsilon",
        "max_swaps",
        "error_account",
        "rebook",
        "rebook_tolerance_bps",
        "sharing",
        "output_schema",
    ),
    *("instance_id", "conflate", "retention_days", "overdue_minutes", "cut_off"),
    *("fix_client", "fix_product", "fix_block_ref", "fix_exec_id_prefix", "fix_time_zone", "fix_legs"),
    *(
        "fix_charges",
        "fix_version",
        "fix_sender",
        "fix_target",
        "fix_tags",
        "fix_account_tags",
        "fix_id_length",
    ),
    *("fix_in_topic", "fix_out_topic", "fix_from_date"),
    *("metrics_host", "metrics_port", "log_level"),
)


class _Setting(click.Option):
    def process_value(self, ctx: click.Context, value: Any) -> Any:
        """A bad value is blamed on where it was written, which need not be the flag."""
        try:
            return super().process_value(ctx, value)
        except click.BadParameter as fault:
            where = {
                ParameterSource.ENVIRONMENT: self.envvar,
                ParameterSource.DEFAULT_MAP: f"{ctx.meta.get('config')}: {self.name}",
            }.get(ctx.get_parameter_source(self.name or "") or ParameterSource.COMMANDLINE, self.opts[0])
            raise Failure(f"{where}: {fault.message}") from None


def setting(flag: str, *, prefix: str = "", **details: Any) -> Decorator:
    """A `prefix` goes before the name in a variable and in the file, where no command says whose it is."""
    name = prefix + flag.partition("/")[0].removeprefix("--").replace("-", "_")
    assert name in NAMES
    details.setdefault("show_default", True)
    return click.option(flag, name, cls=_Setting, envvar=f"FAIRFILL_{name.upper()}", **details)


def name_text(text: str) -> str:
    """A stray space or line end would make another group, or another instance, out of the same name."""
    if not text.strip() or not text.strip().isprintable():
        raise ValueError(f"{quoted(text)} is empty, or has a character that cannot be printed")
    return text.strip()


def with_options(command: Command, options: Iterable[Decorator]) -> Command:
    for option in reversed(list(options)):
        command = option(command)
    return command


def assignments(_: click.Context, option: click.Parameter, flags: Iterable[str]) -> list[tuple[str, str]]:
    """Checked as the flags are read, or click would quote the password in `-X sasl.password PASSWORD`."""
    parts = [flag.partition("=") for flag in flags]
    if not all(equals for _, equals, _ in parts):
        raise Failure(f"{option.opts[-1]} takes NAME=VALUE")
    return [(name.strip(), value) for name, _, value in parts]


def properties(table: str, flags: Iterable[tuple[str, str]]) -> dict[str, str]:
    """A client's own properties. In a variable's name `_` stands for a dot, and `__` for an underscore."""
    prefix = f"{table}_"
    meta = click.get_current_context().meta
    variables = {
        name.removeprefix(prefix).replace("_", ".").replace("..", "_"): (f"FAIRFILL_{name.upper()}", value)
        for name, value in _variables().items()
        if name.startswith(prefix) and name not in NAMES and value
    }
    flags = list(flags)
    origins = meta.setdefault("variables", {})
    origins |= {name: variable for name, (variable, _) in variables.items() if name not in dict(flags)}
    found: dict[str, str] = {}
    for name, value in (
        *meta.get(table, ()),
        *((name, value) for name, (_, value) in variables.items()),
        *flags,
    ):
        # Moved to the end, since of two aliases the client keeps the later.
        found.pop(name, None)
        found[name] = value
    return found


def variable_behind(name: str | None) -> str | None:
    """The variable that set this property, if one did. Kubernetes can set some unasked."""
    context = click.get_current_context(silent=True)
    return context.meta.get("variables", {}).get(name) if context else None


def unknown_variables() -> list[str]:
    known = {f"FAIRFILL_{name.upper()}" for name in (*NAMES, "config")}
    families = tuple(f"FAIRFILL_{name.upper()}_" for name in (*_TABLES, "test"))
    return sorted(
        variable
        for variable in os.environ
        if variable.startswith("FAIRFILL_") and variable not in known and not variable.startswith(families)
    )


def _variables() -> dict[str, str]:
    return {
        variable.removeprefix("FAIRFILL_").lower(): value
        for variable, value in sorted(os.environ.items())
        if variable.startswith("FAIRFILL_")
    }


def _load(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    _refuse_misspelt_variables()
    if path is None:
        return
    ctx.default_map, ctx.meta["config"] = {}, path
    seen = set()
    # Of the same name, a plain flag is no setting: it overrides the user's own file.
    own = {option.name for option in ctx.command.params if isinstance(option, _Setting)}
    for key, value in _document(path).items():
        name = _setting_name(key)
        if name in seen:
            raise Failure(f"{path}: {name} is set twice")
        seen.add(name)
        if name in _TABLES and isinstance(value, dict):
            ctx.meta[name] = list(_flattened(value))
            if strays := [inner for inner in value if _setting_name(inner) in NAMES]:
                raise Failure(f"{path}: {strays[0]} is under [{key}]; move it above the first table")
        elif name in NAMES and not isinstance(value, dict):
            if name in own:
                ctx.default_map[name] = _as_text(value)
        else:
            close = difflib.get_close_matches(name, NAMES + _TABLES, n=1)
            hint = f"; did you mean {close[0]}?" if close and close[0] != name else ""
            raise Failure(f"{path}: {quoted(key)} is not a setting{hint}")


def _setting_name(key: str) -> str:
    return key.lower().replace("-", "_")


def _document(path: Path) -> Mapping[str, Any]:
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


def _refuse_misspelt_variables() -> None:
    """Only near misses, since Kubernetes and others put variables of their own under any prefix."""
    for variable in unknown_variables():
        name = variable.removeprefix("FAIRFILL_").lower()
        if close := difflib.get_close_matches(name, (*NAMES, "config"), n=1, cutoff=0.9):
            raise Failure(f"{variable} is not a setting; did you mean FAIRFILL_{close[0].upper()}?")


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterable[tuple[str, str]]:
    """TOML reads an unquoted `sasl.username` as a table within a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _as_text(value)


def _as_text(value: object) -> str:
    """So that a value is checked as its flag would be: as an integer, 1.5 would pass for 1."""
    if isinstance(value, list):
        return ",".join(map(_as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    envvar="FAIRFILL_CONFIG",
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A TOML file of settings. Flags, then FAIRFILL_* variables, come before it.",
)
