"""Adds up the splits of a block's periods, each of which shared its own fills among its own orders."""

from collections import Counter
from fractions import Fraction

from fairfill.engine.decimals import Fixed
from fairfill.engine.money import values_of
from fairfill.engine.rounding import divide
from fairfill.engine.task import ENGINE_VERSION, Method, Share, Split

_SUMS = (
    "executed_quantity",
    "unallocated_quantity",
    "spread",
    "lower_bound",
    "swaps",
    "objective_before",
    "objective_after",
)


def added_up(earlier: Split, later: Split) -> Split:
    """Joins two splits. The spread and its bound add up too, as prices even out only within a period."""
    values: dict[str, Fraction | int] = {}
    if later.method == Method.AVERAGE_PRICE:
        first, second = values_of(earlier), values_of(later)
        values = {name: first.get(name, 0) + second.get(name, 0) for name in first | second}
    shares = {share.id: share for share in earlier.accounts}
    for share in later.accounts:
        had = shares.get(share.id)
        shares[share.id] = _both(had, share, values.get(share.id)) if had and had.quantity else share
    accounts = [
        shares[name]._replace(value=Fraction(values[name])) if name in values else shares[name]
        for name in sorted(shares)
    ]
    sums = {field: getattr(earlier, field) + getattr(later, field) for field in _SUMS}
    traded = sum(price * lots for share in accounts for price, lots in share.lines)
    traded += sum(price * lots for price, lots in later.unallocated_lines)
    return later._replace(
        **sums,
        average_price=divide(traded, sums["executed_quantity"]),
        accounts=accounts,
        optimal=earlier.optimal and later.optimal,
        stop_reason=later.stop_reason if earlier.optimal else earlier.stop_reason,
        engine_version=ENGINE_VERSION,
    )


def _both(had: Share, share: Share, value: Fraction | int | None) -> Share:
    if not share.quantity:
        return had
    lines: Counter[Fixed] = Counter(dict(had.lines))
    lines.update(dict(share.lines))
    quantity = had.quantity + share.quantity
    exact = sum(price * lots for price, lots in lines.items()) if value is None else value
    average = divide(exact.numerator, exact.denominator * quantity)
    residual = None if share.residual is None else share.residual + (had.residual or 0)
    return Share(share.id, share.ordered, quantity, average, residual, sorted(lines.items()))
