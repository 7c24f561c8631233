"""What each account is due of a pool before any rounding, and its chance of a minimum piece."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from math import floor

from fairfill.engine.decimals import Fixed
from fairfill.engine.task import Task


def exact_shares(task: Task) -> Iterator[tuple[str, Fraction]]:
    """Weighted accounts come first. Clients share by their orders, and the house has what they leave."""
    left = sum(task.levels.values())
    if weights := {account.id: account.weight for account in task.accounts if account.weight}:
        shared = min(left, task.quantity or left)
        against = positions_against(task)
        closing = min(shared, sum(against.values()))
        yield from _pro_rata(closing, against)
        yield from _pro_rata(shared - closing, weights)
        left -= shared
    for house in (False, True):
        orders = {account.id: account.ordered for account in task.accounts if account.house == house}
        shared = min(left, sum(orders.values()))
        yield from _pro_rata(shared, orders)
        left -= shared


def positions_against(task: Task) -> dict[str, Fixed]:
    """Gives the size of each position that the trade goes against."""
    sign = -1 if task.key.is_buy else 1
    held = {account.id: sign * (account.position or 0) for account in task.accounts}
    return {name: size for name, size in held.items() if size > 0}


def _pro_rata(quantity: Fixed, weights: Mapping[str, Fixed]) -> Iterator[tuple[str, Fraction]]:
    whole = sum(weights.values()) or 1
    return ((name, Fraction(quantity * weight, whole)) for name, weight in weights.items())


def chances_of_a_piece(task: Task) -> dict[str, Fraction]:
    """Gives the chance that a fair draw gives a piece to each account that is not sure of one.

    It gives none where a draw may have to be overruled, since nobody's chance is then known.
    """
    piece = task.settings.minimum_piece
    if not piece or piece % task.settings.lot_size or positions_against(task):
        return {}
    shares: dict[str, Fraction] = {}
    for name, share in exact_shares(task):
        shares[name] = shares.get(name, 0) + share
    rivals = [each for each in task.accounts if shares[each.id] not in (0, each.ordered)]
    if any(each.minimum or (each.weight and each.ordered) or 0 < each.ordered < piece for each in rivals):
        return {}
    filled = sum(shares[each.id] for each in rivals)
    chances = _chances(
        {each.id: shares[each.id] for each in rivals if each.id not in task.holders}, piece, filled
    )

    rooms = {each.id: each.ordered or filled for each in rivals}
    fewest = sorted(rooms[name] for name in chances)[: floor(sum(chances.values()))]
    least_room = sum(fewest) + sum(room for name, room in rooms.items() if name not in chances)
    return chances if least_room >= filled else {}


def _chances(shares: Mapping[str, Fraction], piece: Fixed, filled: Fraction | int) -> dict[str, Fraction]:
    """The prize is a piece, and grows until no more winners are expected than there are whole pieces."""
    prize, pieces = Fraction(piece), filled // piece
    if not pieces:
        return {}
    if sum(min(share, prize) for share in shares.values()) > pieces * prize:
        rising, rest = sorted(shares.values()), sum(shares.values(), Fraction())
        while rising[-1] * pieces >= rest:
            rest -= rising.pop()
            pieces -= 1
        prize = rest / pieces
    return {name: share / prize for name, share in shares.items() if share < prize}
