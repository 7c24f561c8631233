"""The methods that desks already use: `high-to-low`, `low-to-high` and `average-price`."""

from collections.abc import Sequence

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.grid import Grid, Holding, deal
from fairfill.engine.rounding import divide, rounded
from fairfill.engine.task import Method, Settings, Share


def in_price_order(grid: Grid, sizes: Sequence[int], method: Method) -> list[Holding]:
    """The accounts, which come in order of id, take prices from the top or from the bottom."""
    return deal(grid.levels, sorted(grid.levels, reverse=method is Method.HIGH_TO_LOW), sizes)


def booked_average(value: int, quantity: int, settings: Settings) -> Fixed:
    """Gives an average to 12 places, or to the places that the custodian takes."""
    if settings.price_places is None or not settings.rounds_as_custodian:
        return divide(value, quantity)
    return rounded(value, quantity, ONE // 10**settings.price_places, settings.price_rounding)


def at_average_price(shares: Sequence[Share], grid: Grid, settings: Settings, buying: bool) -> list[Share]:
    """Book every account at the block's average.

    With a tick size the average is rounded against the accounts, and each is owed the difference.
    One price that every fill has is no average, and is not rounded, as in CME's average price system.
    """
    cash, tick = grid.cash(grid.lots, grid.value), settings.tick_size
    if tick is None:
        average = booked_average(cash, grid.lots, settings)
        return [share._replace(average_price=average) if share.quantity else share for share in shares]

    sign = 1 if buying else -1
    booked = (
        -sign * (-sign * cash // (grid.lots * tick)) * tick if len(grid.levels) > 1 else grid.lowest_price
    )
    overpaid = sign * (booked * grid.lots - cash)  # on one unit of quantity, times the block's lots

    point = settings.point_value

    def residual(quantity: Fixed) -> Fixed:
        return divide(overpaid * quantity * point.numerator, grid.lots * ONE * ONE * point.denominator)

    return [
        share._replace(average_price=booked, residual=residual(share.quantity)) if share.quantity else share
        for share in shares
    ]
