"""Reads the numbers of an execution report, and turns its commission and fees into amounts."""

from fairfill.engine import decimals
from fairfill.engine.decimals import ONE, PLACES, Fixed
from fairfill.engine.money import Charge, rounded
from fairfill.fix.codec import FixMessage
from fairfill.schemas.errors import invalid, quoted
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
_COMMISSION_BASES = {"1": "quantity", "2": "gross", "3": "amount"}
_FEE_BASES = {"0": "amount", "1": "quantity", "2": "gross"}
_SCALES: list[Fixed] = [10 ** (PLACES - places) for places in range(PLACES + 1)]
_REMEDY = "; --no-charges reads the fills without their charges"


def number(name: str, text: str | None) -> Fixed:
    if not text:
        raise invalid(name, "is missing")
    whole, _, fraction = text.partition(".")
    digits = whole + fraction
    # A short plain number, which nearly every one is, needs no Decimal.
    if len(whole) < PLACES and len(fraction) <= PLACES and digits.isdigit() and digits.isascii():
        return int(digits) * _SCALES[len(fraction)]
    try:
        return decimals.from_text(text)
    except ValueError as fault:
        raise invalid(name, f"{quoted(text)} {fault}") from None


def charges_of(message: FixMessage, quantity: Fixed, price: Fixed) -> tuple[Charge, ...]:
    """Returns a report's charges, summed by type and sorted. A charge whose rate is zero is left out."""
    values = message.values
    charges = []
    if (stated := values.get("12")) and (rate := number("Commission (12)", stated)):
        if not (basis := _COMMISSION_BASES.get(values.get("13", ""))):
            raise invalid("CommType (13)", f"must be 1, 2 or 3, to say what the commission is{_REMEDY}")
        charges.append(Charge(COMMISSION, _amount(rate, basis, values.get("479"), values, quantity, price)))
    if "136" not in values and "137" not in values:
        return tuple(charges)
    amounts = dict(charges)
    for fee in _fees(message):
        if rate := number("MiscFeeAmt (137)", fee["137"]):
            if not (basis := _FEE_BASES.get(fee.get("891", "0"))):
                raise invalid("MiscFeeBasis (891)", f"must be 0, 1 or 2{_REMEDY}")
            name = FEE_TYPES.get(fee.get("139", ""), FEE_TYPES[OTHER_FEE])
            amounts[name] = amounts.get(name, 0) + _amount(
                rate, basis, fee.get("138"), values, quantity, price
            )
    return checked_charges([Charge(*each) for each in amounts.items()])


def _amount(
    rate: Fixed, basis: str, currency: str | None, values: dict[str, str], quantity: Fixed, price: Fixed
) -> Fixed:
    if currency and checked_currency(currency) != checked_currency(values.get("15")):
        stated = quoted(values["15"]) if values.get("15") else "missing"
        raise invalid("Currency (15)", f"is {stated}, and a charge is in {quoted(currency)}{_REMEDY}")
    if basis == "quantity":
        rate = rounded(rate * quantity, ONE, 1)
    elif basis == "gross":
        multiplier = number("ContractMultiplier (231)", values.get("231") or "1")
        rate = rounded(rate * abs(quantity * price) * multiplier, ONE**3, 1)
    check_price("a charge", rate)
    return rate


def _fees(message: FixMessage) -> list[dict[str, str]]:
    fees: list[dict[str, str]] = []
    for tag, value in message.fields():
        if tag == "137":
            fees.append({tag: value})
        elif tag in ("138", "139", "891"):
            if not fees or tag in fees[-1]:
                raise invalid("NoMiscFees (136)", f"a fee does not start with its amount (137){_REMEDY}")
            fees[-1][tag] = value
    if (stated := message.values.get("136", "")).lstrip("0") != str(len(fees) or ""):
        raise invalid("NoMiscFees (136)", f"is {quoted(stated)}, and {len(fees)} follow{_REMEDY}")
    return fees
