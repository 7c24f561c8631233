"""Gives `allocate` the executions of a FIX log that stand once its corrections and busts are applied."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.task import Settings
from fairfill.files.encodings import TextFile
from fairfill.files.fix.drop_copy import DropCopy
from fairfill.files.messages import Failure, and_more, warn
from fairfill.fix.amendments import Repeated
from fairfill.fix.pricing import price_factors
from fairfill.fix.profiles import DropCopySettings, Profile, tag_template, zone_template
from fairfill.fix.template import Template
from fairfill.schemas.errors import Refusal, quoted
from fairfill.schemas.events import FillEvent

# A fill must have a client, so this stands in where no setting says which tag holds it.
_NO_CLIENT = "?"


class LoggedBlock(NamedTuple):
    key: BlockKey  # Its client is empty unless a setting gives one.
    fills: list[tuple[int, FillEvent]]  # Each has the line on which it first came.
    multiplier: Fixed | None  # By its reports, the gross is this times quantity × price.
    needs_multiplier: bool  # Its gross is unlikely to be quantity × price, and no report says what it is.
    money_doubt: str  # This says why its money must be withheld, if it must.


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise ValueError(f"{quoted(text)} is not true or false")
    return text.lower() == "true"


_SETTINGS: dict[str, Callable[[str], Any]] = {
    "client": tag_template,
    "product": tag_template,
    "block_ref": tag_template,
    "exec_id_prefix": tag_template,
    "time_zone": zone_template,
    "legs": _boolean,
    "charges": _boolean,
    "gross": _boolean,
    "price_factor": price_factors,
    "incomplete": _boolean,
}


def fix_setting(_: str, text: str) -> tuple[str, Any]:
    """Parses a setting such as `product={48}` into its name and its value. Raises ValueError."""
    name, equals, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if not equals or name not in _SETTINGS:
        raise ValueError(f"write NAME=VALUE, where NAME is one of {', '.join(_SETTINGS).replace('_', '-')}")
    return name, _SETTINGS[name](value.strip())


class _WholeLog(DropCopy):
    """Keeps until the log's end what a stream can only warn of."""

    def __init__(self, reading: DropCopySettings) -> None:
        super().__init__(reading, _warn_of_fix_flags)
        self.missing: list[str] = []
        self.unmatched_fills: list[tuple[FillEvent, Repeated, str]] = []
        self.money_doubts: dict[BlockKey, str] = {}
        self.profiles: dict[BlockKey, list[Profile]] = defaultdict(list)
        self.unscaled: set[BlockKey] = set()

    def miss_trades(self, message: str) -> None:
        self.missing.append(message)

    def unmatched(self, fill: FillEvent, repeated: Repeated, message: str) -> None:
        self.unmatched_fills.append((fill, repeated, self.placed(message)))
        self.warn(message)

    def doubt_money(self, key: BlockKey, message: str) -> None:
        self.money_doubts.setdefault(key, _with_fix_flags(self.placed(message)))
        self.warn(message)

    def need_multiplier(self, key: BlockKey) -> None:
        self.unscaled.add(key)

    def admitted(self, key: BlockKey, profile: Profile) -> None:
        self.profiles[key].append(profile)


def logged_blocks(text: TextFile, settings: Mapping[str, Any]) -> Iterator[LoggedBlock]:
    """Yields each block that has a fill standing. It raises Failure if the log may have lost a trade."""
    # The service's rules take long to import, and of all the files of fills only a FIX log needs them.
    from fairfill.consumer.replay import Replay

    given = {"client": Template(_NO_CLIENT), **settings}
    may_be_incomplete = given.pop("incomplete", False)
    reading = DropCopySettings(**given)
    log, replay = _WholeLog(reading), Replay(Settings())
    first_lines: dict[BlockKey, dict[str, int]] = defaultdict(dict)
    for fill in log.fills([(text, text.pieces())], progress=True):
        _, line = log.place
        try:
            replay.add(fill)
        except Refusal as refusal:
            raise Failure(f"{text.name}, line {line}: {refusal.detail}") from None
        first_lines[fill.key].setdefault(fill.exec_id, line)
    try:
        log.check_whole()
    except Failure as failure:
        raise Failure(_with_fix_flags(str(failure))) from None
    standing = {key: replay.block(key).executions.standing for key in first_lines}
    _check_complete([*log.missing, *_unplaced(log, standing)], text.name, may_be_incomplete)
    for key, lines in first_lines.items():
        if fills := sorted((lines[exec_id], fill) for exec_id, fill in standing[key].items()):
            profiles = log.profiles[key] if reading.gross else []
            is_valued = any(fill.stated_gross is not None for _, fill in fills)
            is_scaled = key in log.unscaled or any(profile.needs_a_scale for profile in profiles)
            yield LoggedBlock(
                key=key if "client" in settings else key._replace(client=""),
                fills=fills,
                multiplier=_multiplier(profiles),
                needs_multiplier=is_scaled and not is_valued,
                money_doubt=log.money_doubts.get(key, ""),
            )


def _unplaced(log: _WholeLog, standing: Mapping[BlockKey, Mapping[str, FillEvent]]) -> Iterator[str]:
    """Words each correction whose trade is lost, and each bust that may be of a fill under another id."""
    prices: dict[BlockKey, set[Fixed]] = {}
    for fill, (_, price), message in log.unmatched_fills:
        if fill.key not in prices:
            prices[fill.key] = {abs(each.price) for each in standing[fill.key].values()}
        if fill.kind == "CORRECT":
            yield message
        elif price in prices[fill.key] or (prices[fill.key] and not price):
            yield f"{message}, and a fill that stands may be that trade"


def _check_complete(signs: list[str], name: str, may_be_incomplete: bool) -> None:
    if not signs:
        return
    message = f"{name} may not have all that traded: {signs[0]}{and_more(len(signs) - 1)}"
    if not may_be_incomplete:
        raise Failure(f"{message}. Get the whole log, or allocate this as it is with --fix incomplete=true")
    warn(message)


def _multiplier(profiles: list[Profile]) -> Fixed | None:
    scales = {profile.pricing.scale * ONE for profile in profiles if profile.pricing.scale}
    if len(scales) != 1 or (scale := scales.pop()).denominator != 1:
        return None
    return int(scale)


def _warn_of_fix_flags(message: str) -> None:
    warn(_with_fix_flags(message))


def _with_fix_flags(message: str) -> str:
    """Rewords advice for `fix read` as `allocate` takes it."""
    for name in _SETTINGS:
        flag = name.replace("_", "-")
        message = message.replace(f"--no-{flag}", f"--fix {flag}=false").replace(
            f"--{flag} '", f"--fix {flag}='"
        )
    return message.replace("give --price-factor,", "give --fix price-factor=FACTOR,")
