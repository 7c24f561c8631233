"""The rules that currencies, charges and tags must meet."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from fairfill.engine.decimals import ONE, PLACES, Fixed, to_text
from fairfill.engine.money import BASES, SCOPES, Charge, ChargeRule, gives_gross
from fairfill.engine.rounding import ROUNDINGS
from fairfill.engine.task import Settings, Tags
from fairfill.schemas.errors import invalid, past_limit, quoted
from fairfill.schemas.events import Booking, FillEvent
from fairfill.schemas.limits import MAX_CHARGES, MAX_TAGS, check_id, check_places, check_price, check_quantity
from fairfill.schemas.values import choice, converted

# An order may come before its fills, so only its name can tell a charge on the fills from a misspelt basis.
CHARGE_WORDS = (
    "commission",
    "brokerage",
    "fee",
    "charge",
    "tax",
    "duty",
    "stamp",
    "levy",
    "exchange",
    "clearing",
    "regulatory",
)


class Terms(NamedTuple):
    """What the orders state of a block, beside its accounts and its settings."""

    currency: str | None = None
    currency_places: int | None = None
    settlement_date: str | None = None
    broker: str | None = None
    charges: tuple[ChargeRule, ...] = ()
    tags: Tags = ()


NO_TERMS = Terms()

# A booking repeats these terms. Its `charges` and its `currency_places` are results, and not what was stated.
BOOKED_TERMS = tuple(
    name for name in Terms._fields if name in Booking._fields and name not in ("charges", "currency_places")
)


@lru_cache(maxsize=256)
def checked_currency(code: str | None) -> str | None:
    """`usd` is USD. A code in mixed case is left alone, since GBp is pence and GBP is pounds."""
    if code is None or not (code := code.strip()):
        return None
    check_id("currency", code)
    return code.upper() if code.islower() else code


def disputes(fill: FillEvent, point_value: Fixed | Fraction) -> bool:
    """Says whether the fill states a gross that its quantity and its price do not give."""
    gross = fill.stated_gross
    return gross is not None and not gives_gross(fill.quantity, fill.price, point_value, gross)


def dispute_text(fill: FillEvent, settings: Settings) -> str:
    """Says what the fill states, what the settings give, and which multiplier would give what it states."""
    stated, value = abs(fill.stated_gross or 0), fill.quantity * abs(fill.price) * settings.point_value
    name = f"fill {quoted(fill.exec_id)}" if fill.exec_id else "a fill"
    text = (
        f"{name} states a gross of {to_text(stated)}, but {to_text(fill.quantity)} at {to_text(fill.price)} "
        f"is {to_text(round(Fraction(value, ONE**2)))} with multiplier {to_text(settings.multiplier)} "
        f"and price_type {settings.price_type}"
    )
    if not (stated and value):
        return text
    # The gross is rounded, so the roundest multiplier that gives it is the likeliest.
    exact = Fraction(stated * settings.multiplier * ONE**2, value)
    for places in range(PLACES + 1):
        guess = settings._replace(multiplier=int(round(exact, places - PLACES)))
        if guess.multiplier and not disputes(fill, guess.point_value):
            return f"{text}; multiplier {to_text(guess.multiplier)} would give it"
    return text


def check_tags(field: str, tags: Tags) -> None:
    if len(tags) > MAX_TAGS:
        raise past_limit(field, MAX_TAGS, "tags")
    if len(dict(tags)) < len(tags):
        raise invalid(field, "has a name twice")
    for name, value in tags:
        check_id(f"{field}.{quoted(name)}", name)
        check_id(f"{field}.{quoted(name)}", value, may_be_empty=True)


def checked_charges(charges: Sequence[Charge]) -> tuple[Charge, ...]:
    """The charges come back sorted by type, so that a repeat that lists them otherwise is still a repeat."""
    if len(charges) > MAX_CHARGES:
        raise past_limit("charges", MAX_CHARGES, "charges")
    for index, (name, amount) in enumerate(charges):
        check_id(f"charges[{index}].type", name)
        check_price(f"charges[{index}].amount", amount)
    return tuple(sorted(charges))


def checked_terms(terms: Terms) -> Terms:
    check_places("currency_places", terms.currency_places)
    check_id("broker", terms.broker or "", may_be_empty=True)
    check_tags("tags", terms.tags)
    if len(terms.charges) > MAX_CHARGES:
        raise past_limit("charges", MAX_CHARGES, "rules")
    rules = tuple(_checked_rule(terms.charges, index) for index in range(len(terms.charges)))
    return terms._replace(currency=checked_currency(terms.currency), charges=rules)


def _checked_rule(rules: Sequence[ChargeRule], index: int) -> ChargeRule:
    rule, at = rules[index], f"charges[{index}]."
    check_id(f"{at}type", rule.type)
    check_id(f"{at}basis", rule.basis)
    if rule.type in BASES:
        raise invalid(f"{at}type", f"{quoted(rule.type)} is the name of a basis")
    earlier, later = ({each.type for each in part} for part in (rules[:index], rules[index:]))
    if rule.basis in later:
        raise invalid(
            f"{at}basis", f"{quoted(rule.basis)} is this rule or a later one, which would be a cycle"
        )
    if rule.basis not in (*BASES, *earlier) and not any(word in rule.basis.lower() for word in CHARGE_WORDS):
        raise invalid(
            f"{at}basis",
            f"{quoted(rule.basis)} is not {', '.join(BASES)}, an earlier rule or a usual name of a charge; "
            "if the fills have such a charge, list a rule of that type first, with basis amount and rate 0",
        )
    for field in ("rate", "minimum", "maximum"):
        check_price(at + field, getattr(rule, field) or 0)
    check_quantity(f"{at}maximum_rate", rule.maximum_rate, may_be_zero=True)
    check_quantity(f"{at}step", rule.step)
    check_quantity(f"{at}above", rule.above, may_be_zero=True)
    if rule.minimum is not None and rule.maximum is not None and rule.minimum > rule.maximum:
        raise invalid(f"{at}minimum", "is above the maximum")
    scope = converted(f"{at}scope", rule.scope, choice(SCOPES)) or SCOPES[0]
    rounding = converted(f"{at}rounding", rule.rounding, choice(ROUNDINGS)) or ROUNDINGS[0]
    return rule._replace(scope=scope, rounding=rounding)
