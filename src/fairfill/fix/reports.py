"""Decides what a broker's message is: a fill, a correction, a bust, a rejected booking, or nothing."""

import logging
from collections.abc import Sequence

from fairfill.engine.decimals import INPUT_BOUND, ONE, Fixed, to_text
from fairfill.engine.key import BlockKey
from fairfill.fix import sweeps
from fairfill.fix.acks import rejection_in
from fairfill.fix.amendments import Earlier, Repeated, in_block_of, is_same_execution, trades_of
from fairfill.fix.codec import FixMessage, malformed
from fairfill.fix.cum_qty import CumQtyCheck
from fairfill.fix.executions import fill_in, time_in
from fairfill.fix.ids import SHORT_REFERENCE, of_part, report_and_part
from fairfill.fix.instruments import merged
from fairfill.fix.log import Damaged, LogScanner
from fairfill.fix.numbers import number
from fairfill.fix.pricing import displayed, is_whole_order, net_agrees
from fairfill.fix.profiles import DropCopySettings as DropCopySettings
from fairfill.fix.profiles import Profile, Profiles
from fairfill.schemas.checks import checked_fill
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.events import FillEvent
from fairfill.schemas.limits import MAX_ID_CHARACTERS

_SESSION = frozenset("012345A")
_MOST_KEPT = 20_000


class OnlyCaptured(Refusal):
    """A message that is not read, such as a 35=AE, has a trade that no execution report is known to have."""


class TradeNotSeen(Exception):
    """A message has come before the fill that it refers to, which has `exec_id` as its id or an alias."""

    def __init__(self, exec_id: str) -> None:
        super().__init__(exec_id)
        self.exec_id = exec_id


class Remarks:
    """Hears what a reader doubts, but does not refuse. By default, that is logged."""

    def warn(self, message: str) -> None:
        logging.getLogger("fairfill").warning(message)

    def gap(self, message: str) -> None:
        """An order's CumQty has jumped. The lost reports may yet be resent."""
        self.warn(message)

    def unmatched(self, fill: FillEvent, repeated: Repeated, message: str) -> None:
        """A correction or a bust is taken although its trade was not found."""
        self.warn(message)

    def doubt_money(self, key: BlockKey, message: str) -> None:
        """A block's money would not be the broker's."""
        self.warn(message)

    def need_multiplier(self, key: BlockKey) -> None:
        """A report's net is far from quantity × price, and it does not say by what factor."""

    def admitted(self, key: BlockKey, profile: Profile) -> None:
        """A block has taken its first trade of a profile."""


class ReportReader:
    def __init__(self, reading: DropCopySettings, earlier: Earlier, remarks: Remarks) -> None:
        self._reading, self._earlier, self._remarks = reading, earlier, remarks
        self._profiles = Profiles(reading)
        self.cum_qty = CumQtyCheck()
        self._admitted: set[tuple[BlockKey, Profile]] = set()
        self._first_senders: dict[tuple[str, ...], str | None] = {}
        self._doubted: set[BlockKey] = set()

    def read(self, message: FixMessage, *, may_wait: bool = False) -> list[FillEvent] | str:
        """Returns the message's fills, or else words for the kind of message that was passed over.

        A bad message raises Refusal. With `may_wait`, one whose trade has not come raises TradeNotSeen.
        """
        values = message.values
        if values["35"] != "8":
            return self._other(message, may_wait)
        profile = self._profiles.of(message)
        if isinstance(profile, str):
            if values.get("442") != "2":
                self._count(values, 0)
            return profile
        parts: Sequence[sweeps.SweepPart] = ()
        if ("1362" in values or "1363" in values) and profile.kind != "BUST":
            parts = sweeps.parts_in(message, profile.exec_id_prefix, profile.pricing)
        fill = fill_in(message, profile, parts, self._reading)
        if "118" in values and fill.quantity and not parts:
            self._check_net(values, fill)
        if profile.kind == "TRADE":
            return self._trades(message, profile, fill, parts)
        fills = self._amendments(message, profile, fill, parts, may_wait)
        self.cum_qty.amend(values)
        return [self._as_first_sent(each) for each in fills] if _is_undated_resend(values) else fills

    def _trades(
        self, message: FixMessage, profile: Profile, fill: FillEvent, parts: Sequence[sweeps.SweepPart]
    ) -> list[FillEvent]:
        fills = [fill]
        if parts and not sweeps.is_one_fill(message, parts):
            fills = [checked_fill(each) for each in sweeps.in_parts(fill, parts)]
        elif not _is_plainly_sound(fill):
            fills = [checked_fill(fill)]
        if "60" not in message.values and _is_undated_resend(message.values):
            fills = [self._as_first_sent(each) for each in fills]
        self._count(message.values, fill.quantity)
        if (key := fills[0].key, profile) not in self._admitted:
            self._admit(key, profile)
        return fills

    def _check_net(self, values: dict[str, str], fill: FillEvent) -> None:
        """Doubts a block's money if a report's NetMoney is not what its other amounts give."""
        if not (self._reading.gross and self._reading.charges and is_whole_order(values, fill.quantity)):
            return
        net = abs(number("NetMoney (118)", values["118"] or "0"))
        gross = fill.quantity * fill.price // ONE if fill.stated_gross is None else fill.stated_gross
        costs = sum(amount for _, amount in fill.charges) * (1 if fill.key.is_buy else -1)
        before_charges = gross + (fill.accrued or 0)
        if not net or net_agrees(net, before_charges, costs, fill.currency):
            return
        ours = abs(before_charges + costs)
        if fill.stated_gross is None and abs(net - ours) > ours // 4:
            self._remarks.need_multiplier(fill.key)
            return
        self._doubt(
            fill.key,
            f"NetMoney (118) is {to_text(net)}, and the report's gross, interest and charges give "
            f"{to_text(ours)}; --no-gross reads the fills without checking their amounts",
        )

    def _count(self, values: dict[str, str], quantity: Fixed) -> None:
        # A leg's CumQty may be that of its spread.
        if "14" in values and not self._reading.legs and (gap := self.cum_qty.add(values, quantity)):
            self._remarks.gap(gap)

    def _doubt(self, key: BlockKey, fault: str) -> None:
        if key not in self._doubted:
            self._doubted.add(key)
            self._remarks.doubt_money(key, fault)

    def _admit(self, key: BlockKey, profile: Profile) -> None:
        """Checks that a block can take the trades of a profile, which is done once for each."""
        known = self._earlier.instrument(key, profile.instrument)
        instrument = merged(known, profile.instrument, key.product) if known else profile.instrument
        if len(instrument) > len(known):
            self._earlier.remember_instrument(key, instrument)
        if len(self._admitted) >= _MOST_KEPT:
            for kept in (self._admitted, self._first_senders, self._doubted):
                kept.clear()
        self._admitted.add((key, profile))
        self._remarks.admitted(key, profile)
        name = key.product, key.block_ref, profile.exec_id_prefix
        if self._first_senders.setdefault(name, profile.sender) not in (None, profile.sender):
            self._first_senders[name] = None  # The warning is given only once.
            self._remarks.warn(
                f"the fills of {quoted(key.product)} come from several senders, whose ids may clash; "
                "tell them apart with --block-ref '{49}' or --exec-id-prefix '{49}:'"
            )
        if profile.sender.startswith("CME") and profile.pricing.factor is None:
            self._doubt(
                key,
                f"CME's prices of {quoted(key.product)} may need their display factor, as ES at 113700 is "
                "1137.00; give --price-factor, even if it is 1",
            )

    def _amendments(
        self,
        message: FixMessage,
        profile: Profile,
        fill: FillEvent,
        parts: Sequence[sweeps.SweepPart],
        may_wait: bool,
    ) -> list[FillEvent]:
        """Gives a correction or a bust for each fill that the report changes, in that fill's block."""
        get = message.values.get
        repeated = 0, 0
        if fill.kind == "BUST":
            price = 0 if profile.pricing.is_at_par else displayed(_size_or_zero(get("31")), profile.pricing)
            repeated = _size_or_zero(get("32")), price
        trades = trades_of(fill, profile.exec_id_prefix, repeated, self._earlier)
        if not trades:
            return [self._unmatched(message, fill, repeated, may_wait)]
        if len(trades) > 1 or (parts and not sweeps.is_one_fill(message, parts)):
            pairs = _paired_by_part(trades, _of_parts(message, profile, fill, parts, trades))
        else:
            pairs = [(trades[0], fill)]
            if trades[0].quantity and repeated[0] not in (0, trades[0].quantity):
                self._remarks.warn(
                    f"the BUST {quoted(fill.exec_id)} states {to_text(repeated[0])} of the "
                    f"{to_text(trades[0].quantity)} that traded, and removes them all"
                )
        sent_on = time_in(get, profile.time_zone)[1] or fill.key.trade_date
        return [checked_fill(in_block_of(trade, each, sent_on, self._earlier)) for trade, each in pairs]

    def _unmatched(
        self, message: FixMessage, fill: FillEvent, repeated: Repeated, may_wait: bool
    ) -> FillEvent:
        """Takes a correction or a bust whose trade is not found, if the service could still match the two."""
        assert fill.ref_exec_id is not None
        values = message.values
        is_short = len(values["19"]) == SHORT_REFERENCE < len(values["17"])
        if may_wait:
            is_tail = len(values["19"]) == SHORT_REFERENCE
            raise TradeNotSeen(values["19"] if is_tail else fill.ref_exec_id)
        lost = f"the trade {quoted(fill.ref_exec_id)} of {quoted(fill.key.product)} was not found"
        if not values.get("75"):
            raise invalid("ExecRefID (19)", f"{lost}, and this {fill.kind} does not state its date (75)")
        if is_short or values.get("1362", "0") not in ("0", "1"):
            raise invalid("ExecRefID (19)", f"{lost}, and this {fill.kind} does not give its whole id")
        fill = checked_fill(fill)
        taken = f"its {fill.kind} is taken to be of the date that it states, {fill.key.trade_date}"
        self._remarks.unmatched(fill, repeated, f"{lost}, so {taken}")
        return fill

    def _as_first_sent(self, fill: FillEvent) -> FillEvent:
        """Gives an undated resend the date of its first copy, since on another date it would count twice."""
        first = self._earlier.fill(fill, fill.exec_id)
        if first and is_same_execution(first, fill):
            return fill._replace(key=first.key, time_us=first.time_us)
        self._remarks.warn(
            f"{quoted(fill.exec_id)} is a resend with neither 60 nor 122, and no first copy was found, "
            f"so it is taken to be of {fill.key.trade_date}"
        )
        return fill

    def _other(self, message: FixMessage, may_wait: bool) -> list[FillEvent] | str:
        if rejection := rejection_in(message):
            raise rejection
        kind = message.values["35"]
        if kind == "n" and (inner := _wrapped_in(message)):
            return self.read(inner, may_wait=may_wait)
        if kind == "AE":
            self._check_captured(message, may_wait)
            return "trade capture reports of what execution reports have"
        if kind in _SESSION:
            return "session messages"
        return f"messages of type {kind}" if len(kind) <= 2 and kind.isalnum() else "messages of other types"

    def _check_captured(self, message: FixMessage, may_wait: bool) -> None:
        """Refuses a TradeCaptureReport unless it repeats an execution report.

        It is never read as a fill, since a trade that came both ways under two ids would count twice.
        """
        values, awaited = message.values, None
        exec_type = values["150"] if values.get("150") in ("G", "H") else "F"
        is_withdrawn = exec_type == "F" and values.get("487", "0") not in ("0", "N")
        sides = {value for tag, value in message.fields() if tag == "54"}
        for side in sorted(sides)[:2]:
            report = FixMessage(
                {"19": "-", **values, "150": exec_type, "54": side}, message.flat, frozenset()
            )
            try:
                if isinstance(profile := self._profiles.of(report), str):
                    return  # An execution report of this part of a spread would be passed over too.
                fill = fill_in(report, profile, (), self._reading)
            except Refusal:
                continue
            known = self._earlier.fill(fill, fill.exec_id)
            if (
                known
                and not is_withdrawn
                and is_same_execution(known, fill._replace(ref_exec_id=known.ref_exec_id))
            ):
                return
            awaited = fill.exec_id
        if awaited and may_wait:
            raise TradeNotSeen(awaited)
        trade = quoted(values.get("17") or values.get("1003") or values.get("571", ""))
        raise OnlyCaptured(
            "invalid",
            f"the trade {trade} of {quoted(values.get('55', ''))} comes as a TradeCaptureReport (35=AE), "
            "which is not read, and no execution report (35=8) says the same",
        )


def _is_plainly_sound(fill: FillEvent) -> bool:
    """Tells whether a trade needs no more checks than it has passed in being read."""
    if fill.accrued or (fill.stated_gross and abs(fill.stated_gross) >= INPUT_BOUND):
        return False
    is_in_bounds = 0 < fill.quantity < INPUT_BOUND and abs(fill.price) < INPUT_BOUND
    return is_in_bounds and len(fill.exec_id) <= MAX_ID_CHARACTERS


def _is_undated_resend(values: dict[str, str]) -> bool:
    return "60" not in values and "122" not in values and "Y" in (values.get("43"), values.get("97"))


def _of_parts(
    message: FixMessage,
    profile: Profile,
    fill: FillEvent,
    parts: Sequence[sweeps.SweepPart],
    trades: Sequence[FillEvent],
) -> list[FillEvent]:
    """Gives a correction or a bust for each part that it lists. A bust that lists none is of them all."""
    if fill.kind == "CORRECT":
        return sweeps.in_parts(fill, parts) if parts else [fill]
    listed = sweeps.part_ids(message, profile.exec_id_prefix)
    ids = listed or [report_and_part(trade.exec_id)[1] for trade in trades]
    return [fill._replace(exec_id=of_part(fill.exec_id, part_id)) for part_id in ids]


def _paired_by_part(
    trades: Sequence[FillEvent], fills: Sequence[FillEvent]
) -> list[tuple[FillEvent, FillEvent]]:
    by_part = {report_and_part(trade.exec_id)[1]: trade for trade in trades}
    part_ids = [report_and_part(fill.exec_id)[1] for fill in fills]
    if not by_part.keys() >= set(part_ids):
        raise invalid(
            "NoFills (1362)",
            f"the {fills[0].kind} and its trade {quoted(fills[0].ref_exec_id)} do not list the same parts, "
            "so it is not known which it changes",
        )
    return [(by_part[part_id], fill) for part_id, fill in zip(part_ids, fills, strict=True)]


def _size_or_zero(text: str | None) -> int:
    """Reads the quantity or the price that a bust repeats. A bust stands even if those cannot be read."""
    try:
        return abs(number("", text))
    except Refusal:
        return 0


def _wrapped_in(envelope: FixMessage) -> FixMessage | None:
    """Returns the message inside another's XmlData (213), where CME's drop copy puts each report."""
    data = envelope.values.get("213", "")
    if "<ExecRpt" in data or "<TrdCaptRpt" in data:
        raise OnlyCaptured("invalid", "XmlData (213) holds a report in FIXML, which is not read")
    found = [message for _, message in LogScanner([data])]
    if not found and "35=8" not in data:
        return None
    if len(found) != 1 or isinstance(found[0], Damaged) or found[0].values["35"] == "n":
        raise malformed("XmlData (213) does not hold one whole message")
    return found[0]
