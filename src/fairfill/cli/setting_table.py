"""Every setting of the commands. A row gives the flag, the FAIRFILL_* variable and the line of the TOML file.

One file serves every command, so each must know all the names, and each loads this table. The table must
therefore load neither Kafka's client nor FIX. Where a row's parser or default lives with those, the command
hands it to `setting_options`.
"""

from typing import Any, NamedTuple

import click

from fairfill.cli.parsers import account_id, basis_points, iso_date, name_text
from fairfill.engine.decimals import to_text
from fairfill.engine.task import CHOICES, DEFAULTED, Settings
from fairfill.schemas.checks import epsilon
from fairfill.schemas.limits import MAX_SWAPS


class Setting(NamedTuple):
    name: str
    help: str
    type: Any = None
    default: Any = None
    metavar: str | None = None
    # The flag leaves this out of the name, where the command already says it, as in `fix read --client`.
    prefix: str = ""

    @property
    def flag(self) -> str:
        word = self.name.removeprefix(self.prefix).replace("_", "-")
        return f"--{word}/--no-{word}" if isinstance(self.default, bool) else f"--{word}"


def variable_of(name: str) -> str:
    return f"FAIRFILL_{name.upper()}"


def _one_of(*choices: str) -> Any:
    return click.Choice(choices, case_sensitive=False)


def _block_setting(name: str, help: str, **details: Any) -> Setting:
    """The engine's `Settings` gives a block's setting its default and its choices."""
    from_engine = {"default": getattr(Settings(), name)}
    if name in CHOICES:
        from_engine["type"] = _one_of(*CHOICES[name])
    return Setting(name, help, **from_engine | details)


def _topic(name: str, holds: str) -> Setting:
    usual = name.removesuffix("_topic").replace("_", "-")
    return Setting(name, f"The topic of {holds}, in place of PREFIX{usual}.", metavar="NAME")


def _fix(name: str, help: str, **details: Any) -> Setting:
    return Setting(name, help, prefix="fix_", **details)


# These decide a single split, so `allocate` takes them as well as the service.
SPLITTING = (
    _block_setting("method", "How the fills' prices are shared among the accounts."),
    _block_setting("start", "The first split of a two-phase method, which its swaps then improve."),
    _block_setting("quantity_rule", "How the shares of a partial fill are rounded to whole lots."),
    _block_setting("epsilon", "The least gain for which a two-phase method makes a swap.", type=epsilon),
    _block_setting(
        "max_swaps",
        "The most swaps that a two-phase method makes.",
        type=click.IntRange(0, MAX_SWAPS),
        metavar="N",
    ),
)

ERROR_ACCOUNT = _block_setting(
    "error_account",
    "The account that takes an overfill, once every order is COMPLETE or the block is closed.",
    type=account_id,
    metavar="ID",
)

BLOCK_DEFAULTS = (
    *SPLITTING,
    ERROR_ACCOUNT,
    _block_setting(
        "rebook", "How a standing booking is amended: solved again, or changed as little as can be."
    ),
    _block_setting(
        "rebook_tolerance_bps",
        "How much further from the average least-change may leave an account, in basis points.",
        type=basis_points,
        default=to_text(Settings().rebook_tolerance_bps),
        metavar="BPS",
    ),
    _block_setting("sharing", "Who shares a fill: the orders as they end, or as they stood when it traded."),
)
assert {setting.name for setting in BLOCK_DEFAULTS} == set(DEFAULTED), "each default needs a row"

OVERDUE = Setting(
    "overdue_minutes",
    "How long a block may be idle with unbooked fills before it counts as overdue.",
    type=click.IntRange(0, 10_000_000),
    default=60,
    metavar="N",
)

ACCOUNT_BOOKINGS = (
    Setting(
        "account_bookings",
        "Have a compacted topic with a flat record for each account of each standing booking.",
        default=False,
    ),
    _topic("account_bookings_topic", "those flat records"),
)

SERVICE = (
    Setting("conflate", "Publish only a block's last state in each transaction.", default=False),
    Setting(
        "output_schema",
        "Which schemas the outputs use: compatible means 0.1.0's, and latest means 0.2.0's. "
        "0.3.0 also names each booking's order versions and places. "
        "Under any, a block that needs a later schema gets it.",
        type=_one_of("compatible", "latest", "0.3.0"),
        default="compatible",
    ),
    Setting(
        "retention_days",
        "How long a finished block is kept, and so can be corrected.",
        type=click.IntRange(0, 36_500),
        default=7,
        metavar="N",
    ),
    OVERDUE,
    Setting(
        "cut_off",
        "Close each trade date's waiting blocks at this time, such as '17:30 America/New_York'.",
        metavar="'HH:MM ZONE'",
    ),
)

PROCESS = (
    Setting(
        "instance_id",
        "This instance's name, which must differ from every other's and stay the same after a restart. "
        "[default: HOSTNAME-METRICS_PORT]",
        type=name_text,
        metavar="NAME",
    ),
    Setting(
        "metrics_host",
        "The address on which /metrics and the probes listen.",
        type=name_text,
        default="127.0.0.1",
        metavar="ADDRESS",
    ),
    Setting(
        "metrics_port",
        "The port of /metrics and the probes; 0 takes a free one.",
        type=click.IntRange(0, 65_535),
        metavar="PORT",
    ),
    Setting(
        "log_level",
        "The least severe level that is logged.",
        type=_one_of("debug", "info", "warning", "error"),
        default="info",
    ),
)

CLUSTER = (
    Setting(
        "bootstrap_servers",
        "The addresses of Kafka's brokers.",
        type=name_text,
        default="localhost:9092",
        metavar="HOST:PORT,...",
    ),
    Setting("topic_prefix", "What the name of every topic, and of the group, starts with."),
    _topic("orders_topic", "orders and instructions"),
    _topic("fills_topic", "fills"),
    _topic("allocations_topic", "allocations"),
    _topic("bookings_topic", "bookings"),
    _topic("dead_letter_topic", "dead letters"),
    _topic("changelog_topic", "the service's stored state"),
    _topic("rerouted_topic", "records that came in the wrong partition"),
    Setting("group_id", "The consumer group, in place of PREFIXallocator.", type=name_text, metavar="NAME"),
    Setting("schema_registry_url", "Write Confluent framing, with this registry.", metavar="URL"),
    Setting(
        "refuse_schemas",
        "Treat records of these schemas as unreadable, and do not wait for the registry to give them.",
        metavar="ID,...",
    ),
    Setting(
        "token_callback",
        "The Python function that makes the tokens for sasl.mechanism=OAUTHBEARER.",
        type=name_text,
        metavar="MODULE:FUNCTION",
    ),
)

PARTITIONS = Setting(
    "partitions",
    "The partitions of each new topic, and so the most instances that can share the work. "
    "It can never change.",
    type=click.IntRange(1, 10_000),
    metavar="N",
)

NEW_TOPICS = (
    PARTITIONS,
    Setting(
        "replication_factor",
        "The replicas of each new topic. [default: the broker's]",
        type=click.IntRange(1, 100),
        metavar="N",
    ),
)

FIX_READING = (
    _fix(
        "fix_client",
        "Whose fills they are: a name, or a tag in braces, as in '{1}' or '{party 3}'.",
        metavar="TEXT",
    ),
    _fix("fix_product", "What names the product, as in '{48}' or '{55}-{200}'.", metavar="TEXT"),
    _fix(
        "fix_block_ref", "What tells apart blocks of one product, side and day.", default="", metavar="TEXT"
    ),
    _fix(
        "fix_exec_id_prefix",
        "What goes before each ExecID, to keep several brokers' ids apart, as in '{49}:'.",
        default="",
        metavar="TEXT",
    ),
    _fix(
        "fix_time_zone",
        "The zone whose date is the trade date of a report that has no tag 75.",
        default="UTC",
        metavar="TEXT",
    ),
    _fix("fix_legs", "Take the legs of a spread, and not the whole.", default=False),
    _fix("fix_charges", "Take each fill's commission and fees.", default=True),
    _fix(
        "fix_gross", "Take the gross that each report states or implies, to check its block's.", default=True
    ),
    _fix(
        "fix_price_factor",
        "What each price is multiplied by, as in 0.01, or by product, as in 'ES=0.01|ZN=1'.",
        default="",
        metavar="TEXT",
    ),
)

FIX_DIALECT = (
    Setting("fix_version", "The version of FIX in which instructions are written.", default="4.4"),
    _fix("fix_sender", "The instructions' SenderCompID (49).", metavar="ID"),
    _fix("fix_target", "The instructions' TargetCompID (56), such as BROKER or '{broker}'.", metavar="ID"),
    _fix(
        "fix_tags",
        "Add or set these tags in each instruction, as in '22=4|48={isin}'. '381=' leaves one out.",
        default="",
        metavar="'TAG=TEXT|...'",
    ),
    _fix(
        "fix_account_tags",
        "Add or set these tags in each account's entries, as in '81=0|79={custodian}'.",
        default="",
        metavar="'TAG=TEXT|...'",
    ),
    _fix(
        "fix_id_length",
        "The longest AllocID (70) that the receiver takes. A longer one is hashed.",
        metavar="N",
    ),
)

FIX_IN_TOPIC = _topic("fix_in_topic", "raw execution reports")
STATEMENTS_TOPIC = _topic("statements_topic", "published statements")

BRIDGE = (
    _fix(
        "fix_from_date",
        "Send no booking of an earlier trade date. A first start would send all that their topic holds.",
        type=iso_date,
        metavar="YYYY-MM-DD",
    ),
    _fix(
        "fix_only_clients",
        "Send only these clients' bookings, as in 'north|south'. Without it, every client's are sent.",
        default="",
        metavar="'NAME|...'",
    ),
    FIX_IN_TOPIC,
    _topic("fix_out_topic", "raw allocation instructions"),
)

_GROUPS = (
    BLOCK_DEFAULTS,
    SERVICE,
    PROCESS,
    CLUSTER,
    NEW_TOPICS,
    ACCOUNT_BOOKINGS,
    (STATEMENTS_TOPIC,),
    FIX_READING,
    FIX_DIALECT,
    BRIDGE,
)
NAMES = tuple(setting.name for group in _GROUPS for setting in group)
