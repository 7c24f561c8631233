"""What the solver takes and gives, in exact integers. It is checked at the edge and trusted here."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from fractions import Fraction
from typing import Annotated, NamedTuple, TypeAlias

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.key import BlockKey
from fairfill.engine.rounding import ROUNDINGS

# The version rises whenever the same task could get another split, so that an auditor knows what to run.
# A split names the first version that gives it, so that an upgrade changes no record that it need not.
FIRST_ENGINE, SECOND_ENGINE, ENGINE_VERSION = "1", "2", "3"
EARLIER_ENGINES = (FIRST_ENGINE, SECOND_ENGINE)

Tags: TypeAlias = tuple[tuple[str, str], ...]
"""Tags are pairs of a name and a value, sorted by name."""
Lines: TypeAlias = Sequence[tuple[Fixed, Fixed]]
"""Lines are pairs of a price and a positive quantity, by rising price."""


class Method(StrEnum):
    BEST_FIT = "best-fit"
    QUANTITY = "quantity"
    PRICE = "price"
    VALUE = "value"
    AVERAGE_PRICE = "average-price"
    HIGH_TO_LOW = "high-to-low"
    LOW_TO_HIGH = "low-to-high"


class Start(StrEnum):
    PRO_RATA = "pro-rata"
    SMALL_ACCOUNTS = "small-accounts"


class QuantityRule(StrEnum):
    LARGEST_REMAINDER = "largest-remainder"
    SAINTE_LAGUE = "sainte-lague"
    LOTTERY = "lottery"


class Rebook(StrEnum):
    FRESH = "fresh"
    LEAST_CHANGE = "least-change"


class Sharing(StrEnum):
    WHOLE_BLOCK = "whole-block"
    AS_TRADED = "as-traded"


class PriceType(StrEnum):
    UNIT = "unit"
    PERCENT = "percent"


class Effort(StrEnum):
    QUICK = "quick"
    FULL = "full"


class StopReason(StrEnum):
    OPTIMAL = "optimal"  # the spread is proven least
    BUDGET = "budget"  # the steps that the method may take are used up
    STUCK = "stuck"  # no move that is allowed helps
    BALANCED = "balanced"  # no two accounts differ
    EPSILON = "epsilon"  # the best move gains less than epsilon
    MAX_SWAPS = "max-swaps"
    RULE = "rule"  # the method follows a fixed rule and does not search
    AMENDED = "amended"  # a standing booking was changed as little as could be


# The choices are strings on the wire, so that a new one never breaks an older reader.
METHODS, STARTS, QUANTITY_RULES = (tuple(map(str, names)) for names in (Method, Start, QuantityRule))
REBOOKS, SHARINGS, PRICE_TYPES = (tuple(map(str, names)) for names in (Rebook, Sharing, PriceType))


class OrderedAccount(NamedTuple):
    """What one account asks for, in one order or over all the orders of a block."""

    id: str
    ordered: Fixed
    priority: int | None = None
    house: bool = False
    minimum: Fixed | None = None
    tags: Tags = ()
    weight: Fixed | None = None  # An account that has one has ordered 0.
    position: Fixed | None = None


class _Traits(NamedTuple):
    defaulted: bool = False  # whether the service has a default for the setting
    choices: tuple[str, ...] = ()  # the names among which an order or a file may choose


class Settings(NamedTuple):
    """How a block is split. The service's defaults are one of these, which the orders then amend."""

    method: Annotated[str, _Traits(defaulted=True, choices=METHODS)] = METHODS[0]
    start: Annotated[str, _Traits(defaulted=True, choices=STARTS)] = STARTS[0]
    quantity_rule: Annotated[str, _Traits(defaulted=True, choices=QUANTITY_RULES)] = QUANTITY_RULES[0]
    epsilon: Annotated[str, _Traits(defaulted=True)] = "1E-12"  # text, since it may have over 12 places
    max_swaps: Annotated[int, _Traits(defaulted=True)] = 100_000
    lot_size: Fixed = ONE
    tick_size: Fixed | None = None
    multiplier: Fixed = ONE
    error_account: Annotated[str | None, _Traits(defaulted=True)] = None
    effort: str = Effort.FULL.value
    rebook: Annotated[str, _Traits(defaulted=True, choices=REBOOKS)] = REBOOKS[0]
    rebook_tolerance_bps: Annotated[Fixed, _Traits(defaulted=True)] = ONE
    sharing: Annotated[str, _Traits(defaulted=True, choices=SHARINGS)] = SHARINGS[0]
    minimum_piece: Fixed | None = None
    price_type: Annotated[str, _Traits(choices=PRICE_TYPES)] = PRICE_TYPES[0]
    price_places: int | None = None
    price_rounding: Annotated[str, _Traits(choices=ROUNDINGS)] = ROUNDINGS[0]
    amount_rounding: Annotated[str, _Traits(choices=ROUNDINGS)] = ROUNDINGS[0]

    @property
    def point_value(self) -> Fixed | Fraction:
        """The cash for one unit of price and quantity. Under `percent` it may have over 12 places."""
        return Fraction(self.multiplier, 100) if self.price_type == PriceType.PERCENT else self.multiplier

    @property
    def rounds_as_custodian(self) -> bool:
        """Says whether each gross is the account's quantity times a price of `price_places`."""
        return self.price_places is not None and self.method == Method.AVERAGE_PRICE


_TRAITS: dict[str, _Traits] = {
    name: kind.__metadata__[0]
    for name, kind in Settings.__annotations__.items()
    if hasattr(kind, "__metadata__")
}
# The changelog stores the service's defaults in this order, so a new setting goes last in `Settings`.
DEFAULTED = tuple(name for name, traits in _TRAITS.items() if traits.defaulted)
CHOICES = {name: traits.choices for name, traits in _TRAITS.items() if traits.choices}


def rules_matter(settings: Settings) -> bool:
    """Says whether the second engine and this one can give different results under these settings."""
    return (
        settings.quantity_rule == QuantityRule.LOTTERY
        or settings.rebook == Rebook.LEAST_CHANGE
        or settings.sharing == Sharing.AS_TRADED
    )


def keeps_quantities(settings: Settings) -> bool:
    """Says whether an amendment starts from the booked quantities, which a new draw would reshuffle."""
    return settings.quantity_rule == QuantityRule.LOTTERY and settings.rebook == Rebook.LEAST_CHANGE


class BookedQuantity(NamedTuple):
    """What an account has in the booking that is being amended."""

    quantity: Fixed = 0
    standing: Fixed = 0  # the part of it that is not bust

    def less(self, quantity: Fixed) -> "BookedQuantity":
        return BookedQuantity(max(0, self.quantity - quantity), max(0, self.standing - quantity))


class Task(NamedTuple):
    """One block to solve. Either side may be empty, and neither's order matters."""

    key: BlockKey
    accounts: Sequence[OrderedAccount]
    levels: Mapping[Fixed, Fixed]  # price -> positive quantity filled at it
    settings: Settings
    first_trade: str = ""  # its id, which with the key decides the lottery
    overrides: Mapping[str, Fixed] = {}  # accounts that get exactly this; together no more than was filled
    rules: str = ENGINE_VERSION  # the version whose rules apply; the second's give all that the first's gave
    # What accounts got in earlier periods that is not yet a whole lot, or not yet their minimum.
    carried: Mapping[str, Fixed] = {}
    booked: Mapping[str, BookedQuantity] = {}  # what the lottery keeps, as far as it can
    quantity: Fixed | None = None  # the most that weighted accounts take; None for whatever was filled
    holders: frozenset[str] = frozenset()  # the accounts that got their minimum piece in an earlier period


class Share(NamedTuple):
    """What one account gets."""

    id: str
    ordered: Fixed
    quantity: Fixed
    average_price: Fixed | None  # the price it is booked at; None with no quantity
    residual: Fixed | None  # cash owed to the account; only under average-price with a tick size
    lines: Lines
    # Where average prices are mixed, this is quantity times booked price, exactly. It is not published.
    value: Fraction | None = None


class Split(NamedTuple):
    """What the engine made of a block, and what it takes to make it again."""

    method: str  # the one that ran: `value` runs `price` when a price is not positive
    ordered_quantity: Fixed
    executed_quantity: Fixed
    unallocated_quantity: Fixed
    average_price: Fixed | None
    accounts: Sequence[Share]  # one for every account of the task, by id
    unallocated_lines: Lines
    spread: Fixed
    lower_bound: Fixed
    optimal: bool
    swaps: int
    stop_reason: str
    objective_before: Fixed  # the method's own objective, at its start and at its end
    objective_after: Fixed
    settings: Settings
    engine_version: str
    start: str | None = None  # the start that a two-phase method ran from; it is not published
    why_unplaced: str | None = None  # why the accounts get nothing, if so; it is not published


class AccountAtStep(NamedTuple):
    """Where one account stands while it is being solved."""

    id: str | None  # None for the unallocated remainder
    quantity: Fixed
    value: Fixed  # the sum of price times quantity


class Step(NamedTuple):
    """The start of a swap phase, with every account, or a swap, with the accounts that it changed.

    `price` has two phases, since it runs `quantity` first. A method that never swaps has a start alone.
    """

    method: Method  # whose objective this is
    swaps: int  # made so far, over all phases
    objective: Fixed
    positions: Sequence[AccountAtStep]


Trace: TypeAlias = Callable[[Step], None]
