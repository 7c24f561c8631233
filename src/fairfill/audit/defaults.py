"""Checks the settings that no order asked for, which a booking would otherwise be free to name for itself."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fairfill.audit.difference import Difference
from fairfill.audit.facts import Facts
from fairfill.audit.money import shown
from fairfill.engine.task import DEFAULTED, Method, Rebook
from fairfill.schemas.events import Booking

_TWO_PHASE = (Method.QUANTITY, Method.PRICE, Method.VALUE)


class Defaults:
    def __init__(self, told: Mapping[str, Any]) -> None:
        self._told = told
        self._blocks: defaultdict[str, Counter[str]] = defaultdict(
            Counter
        )  # by setting and value, where untold

    def differences(self, bookings: Sequence[Booking], facts: Facts) -> list[Difference]:
        """Of one block's chain. What cannot be compared is counted."""
        used = {pair: booking for booking in bookings for pair in _unasked(booking, facts)}
        found = []
        for (name, value), booking in used.items():
            if name not in self._told:
                self._blocks[name][_text(name, value)] += 1
            elif value != self._told[name]:
                detail = (
                    f"{booking.booking_id} has {name} {_text(name, value)}, which no order asked for; "
                    f"the service's default is {_text(name, self._told[name])}"
                )
                found.append(Difference("default", detail))
        return found

    @property
    def mixed(self) -> dict[str, dict[str, int]]:
        """How many blocks had each value, for the settings that had several."""
        return {
            name: dict(blocks.most_common())
            for name, blocks in sorted(self._blocks.items())
            if len(blocks) > 1
        }


def _unasked(booking: Booking, facts: Facts) -> Iterator[tuple[str, Any]]:
    """Only the settings that had a part in it."""
    settings, errors = booking.settings, booking.settings.error_account
    has_part = dict.fromkeys(("start", "epsilon", "max_swaps"), settings.method in _TWO_PHASE)
    has_part["rebook_tolerance_bps"] = settings.rebook == Rebook.LEAST_CHANGE
    has_part["error_account"] = any(row.id == errors for row in booking.accounts)
    for name in DEFAULTED if booking.action != "CANCEL" else ():
        value = getattr(settings, name)
        if has_part.get(name, True) and all(getattr(order, name, None) != value for order in facts.versions):
            yield name, value


def _text(name: str, value: Any) -> str:
    return shown(value) if name in ("rebook_tolerance_bps", "error_account") else str(value)
