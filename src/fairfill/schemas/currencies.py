"""The decimal places of each currency's amounts.

The table is fairfill's own, since a booking must be worked out in the same way for as long as it is audited.
No code ever leaves it or changes its places, even when ISO 4217 withdraws it. A new code goes in `_ADDED`.
"""

from collections.abc import Iterator

from fairfill.engine.decimals import PLACES, Fixed
from fairfill.engine.task import EARLIER_ENGINES
from fairfill.schemas.events import Booking

"""A booking of release 0.2.0 names one of these versions of the engine."""

# This is ISO 4217 as of 2026-01-01, without the codes that have no minor unit.
_STANDARD = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX UYI VND VUV XAF XOF XPF",
    2: """
        AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BMD BND BOB BOV BRL BSD BTN BWP BYN BZD CAD CDF
        CHE CHF CHW CNY COP COU CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD
        GTQ GYD HKD HNL HTG HUF IDR ILS INR IRR JMD KES KGS KHR KPW KYD KZT LAK LBP LKR LRD LSL MAD MDL
        MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MXV MYR MZN NAD NGN NIO NOK NPR NZD PAB PEN PGK PHP PKR
        PLN QAR RON RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TOP
        TRY TTD TWD TZS UAH USD USN UYU UZS VED VES WST XAD XCD XCG YER ZAR ZMW ZWG
    """,
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}
# An earlier release may have booked these unrounded, which is to 12 places.
_ADDED = {
    # These are pence, cents, agorot and fils, so each is itself a minor unit.
    **dict.fromkeys(("GBX", "GBp", "GBx", "ZAC", "ZAc", "ZAX", "ILA", "ILa", "USX", "KWF"), 0),
    # This is the yuan as it trades offshore.
    "CNH": 2,
    # The standard has withdrawn the lev. Release 0.2.0 rounded it or not, by the copy that was installed.
    "BGN": 2,
}
_PLACES = {code: places for places, codes in _STANDARD.items() for code in codes.split()} | _ADDED


def places_of(currency: str, stated: int | None = None) -> int:
    return _PLACES.get(currency, PLACES) if stated is None else stated


def was_once_unrounded(currency: str | None) -> bool:
    return currency in _ADDED


def is_unrounded(booking: Booking) -> bool:
    """Says whether a booking whose orders state no places has 12, in a currency that now has fewer."""
    if not was_once_unrounded(booking.currency):
        return False
    # A booking that is rounded in such a currency names a later engine, but release 0.2.0's in lev did not.
    if booking.engine_version in EARLIER_ENGINES and booking.currency != "BGN":
        return True
    unit = 10 ** (PLACES - places_of(booking.currency or ""))
    return any(amount % unit for amount in amounts_of(booking))


def amounts_of(booking: Booking) -> Iterator[Fixed]:
    """Gives each amount that was rounded for an account."""
    for account in booking.accounts:
        yield account.gross or 0
        yield account.residual or 0
        yield from (charge.amount for charge in account.charges)
