"""Turns the commissions and fees of an execution report into amounts."""

from functools import lru_cache

from fairfill.engine.decimals import ONE, Fixed
from fairfill.engine.money import Charge, rounded
from fairfill.fix.codec import FixMessage
from fairfill.fix.numbers import number
from fairfill.schemas.errors import Refusal, invalid, quoted
from fairfill.schemas.limits import check_price
from fairfill.schemas.money import checked_charges, checked_currency

COMMISSION = "commission"
# These are the names of the codes of MiscFeeType (139).
FEE_TYPES = {
    "1": "regulatory",
    "2": "tax",
    "3": "local-commission",
    "4": "exchange",
    "5": "stamp",
    "6": "levy",
    "7": "fee",
    "8": "markup",
    "9": "consumption-tax",
}
OTHER_FEE = "7"
_GROUP_TAGS = frozenset(("136", "137", "2639", "2640"))
_COMMISSION_BASES = {"1": "quantity", "2": "gross", "3": "amount"}
_FEE_BASES = {"0": "amount", "1": "quantity", "2": "gross"}
_REMEDY = "; --no-charges reads the fills without their charges"


def charges_of(
    message: FixMessage, quantity: Fixed, gross: Fixed, currency: str | None
) -> tuple[Charge, ...]:
    """Returns a report's charges, summed by type and sorted. A charge whose rate is zero is left out."""
    values = message.values
    get = values.get
    charges: tuple[Charge, ...] = ()
    try:
        if stated := get("12"):
            basis = _COMMISSION_BASES.get(get("13", ""))
            size = gross if basis == "gross" else quantity
            charges = _commission(
                number("Commission (12)", stated), basis, size, get("479"), get("15"), currency
            )
        if values.keys().isdisjoint(_GROUP_TAGS):
            return charges
        amounts = dict(charges)
        _add_commissions(amounts, message, currency)
        _add_fees(amounts, message, quantity, gross, currency)
    except Refusal as refusal:
        raise Refusal(refusal.reason, refusal.fault + _REMEDY, refusal.field) from None
    return checked_charges([Charge(*each) for each in amounts.items()])


@lru_cache(maxsize=1 << 12)
def _commission(
    rate: Fixed,
    basis: str | None,
    size: Fixed,
    charged_in: str | None,
    dealt: str | None,
    currency: str | None,
) -> tuple[Charge, ...]:
    if not rate:
        return ()
    if not basis:
        raise invalid("CommType (13)", "must be 1, 2 or 3, to say what the commission is")
    _check_currency(charged_in, basis, dealt, currency)
    return (Charge(COMMISSION, _amount(rate, basis, size)),)


def _add_commissions(amounts: dict[str, Fixed], message: FixMessage, currency: str | None) -> None:
    """Adds CommissionDataGrp, which gives amounts whatever their basis. Tag 12 may repeat their total."""
    total = 0
    for entry in message.group("NoCommissions (2639)", "2639", ("2640", "2641", "2642", "2643", "2646")):
        if amount := number("CommissionAmount (2640)", entry["2640"]):
            _check_currency(entry.get("2643"), "amount", message.values.get("15"), currency)
            total += amount
    if total and abs(amounts.setdefault(COMMISSION, total) - total) >= ONE // 100:
        raise invalid("Commission (12)", "is not the total of the commissions in group 2639")


def _add_fees(
    amounts: dict[str, Fixed], message: FixMessage, quantity: Fixed, gross: Fixed, currency: str | None
) -> None:
    for fee in message.group("NoMiscFees (136)", "136", ("137", "138", "139", "891")):
        if rate := number("MiscFeeAmt (137)", fee["137"]):
            if not (basis := _FEE_BASES.get(fee.get("891", "0"))):
                raise invalid("MiscFeeBasis (891)", "must be 0, 1 or 2")
            _check_currency(fee.get("138"), basis, message.values.get("15"), currency)
            name = FEE_TYPES.get(fee.get("139", ""), FEE_TYPES[OTHER_FEE])
            amounts[name] = amounts.get(name, 0) + _amount(
                rate, basis, gross if basis == "gross" else quantity
            )


def _check_currency(stated: str | None, basis: str, dealt: str | None, currency: str | None) -> None:
    """Refuses a charge in another currency than the money's. One that names none is in that of tag 15."""
    if not stated and basis != "gross":
        stated = dealt
    if stated and stated != currency and checked_currency(stated) != currency:
        money = f"the money is in {quoted(currency)}" if currency else "the money's currency is not stated"
        raise invalid("Currency (15)", f"{money}, and a charge is in {quoted(stated)}")


def _amount(rate: Fixed, basis: str, size: Fixed) -> Fixed:
    if basis != "amount":
        rate = rounded(rate * abs(size), ONE, 1)
    check_price("a charge", rate)
    return rate
