"""Says why a block or a dead letter needs a person, and what that person should do next."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fairfill.engine.key import BlockKey
from fairfill.text.surplus import key_flags, pasteable_flag


class Command(NamedTuple):
    purpose: str
    line: str  # It can be pasted into bash or zsh.


class NextStep(NamedTuple):
    cause: str  # It is a clause, which can follow "because".
    action: str  # It is one or more whole sentences.
    commands: Sequence[Command] = ()


_BY = '--entered-by "$USER"'
_CLOSE = Command("Book what is filled", f"fairfill close {{}} {_BY} --reason 'no more fills will come'")
_INPUTS = Command("See what was sent", "fairfill tail orders fills instructions {} --exit-at-end")
_OVERRIDE = Command(
    "Give it to an account: put in its id, and all that it is to have",
    f"fairfill override {{}} --account ID=QUANTITY {_BY} --reason 'it takes the overfill'",
)
_LIFT = Command("Lift the override", f"fairfill override {{}} --lift {_BY} --reason 'it cannot be met'")
_CLOSE_FINAL = Command("Have it booked", f"fairfill close {{}} {_BY} --reason 'it is final'")

BLOCK_STEPS: Mapping[str, NextStep] = {
    "order": NextStep(
        "no order stands for it",
        "Have the order sent. If it was, look for it among the dead letters, or under another side, date "
        "or reference.",
        [_INPUTS],
    ),
    "agreement": NextStep(
        "its orders cannot stand together, as when one has weights and another quantities",
        "Send an order version that agrees with the others, or withdraw one and send it under another "
        "reference.",
        [_INPUTS],
    ),
    "currency": NextStep(
        "it has two currencies, or charges or accrued interest and no currency",
        "Send the order version or the correction that leaves it with one currency.",
        [_INPUTS],
    ),
    "multiplier": NextStep(
        "a fill states an amount that the order's multiplier and price type do not give",
        "Send an order version with the right multiplier or price type, or have the broker correct the fill.",
        [_INPUTS],
    ),
    "overfill": NextStep(
        "more was filled than ordered",
        "Raise the order with a new version, have the broker bust the excess, or give it to an account "
        "with an override.",
        [_INPUTS, _OVERRIDE],
    ),
    "completion": NextStep(
        "it is not yet full, and an order is still open",
        "If no more fills will come, close it.",
        [_CLOSE],
    ),
    "fills": NextStep(
        "its orders or its booking count on fills that have not come",
        "Have the missing fills sent again, or find them among the dead letters. Close it only if the "
        "order's figure is wrong.",
        [_INPUTS],
    ),
    "minimum_piece": NextStep(
        "what is filled cannot be shared so that every account gets nothing or at least the minimum piece",
        "Trade the rest, or send an order version whose quantities or minimum piece fit what is filled.",
        [_INPUTS],
    ),
    "override": NextStep(
        "its override cannot be met",
        "Send an override that fits the block's accounts and what is filled, or lift this one.",
        [_LIFT],
    ),
    "service": NextStep(
        "it looks final, and the service has not booked it",
        "Check that the service runs, and has these settings. If so, close the block.",
        [_CLOSE_FINAL],
    ),
    "trade": NextStep(
        "a correction names a trade that has not come",
        "Have the trade sent. If it will never come, send a bust of its id, and then a trade with that id.",
        [_INPUTS],
    ),
    # The service waits for none of the rest. They are what someone who watches a block may see in it.
    "surplus": NextStep(
        "an account has more than it now orders",
        "Decide who keeps the difference, and record that with an override.",
    ),
    "full": NextStep(
        "an order is still open, and was changed after fills; as much is filled as is now ordered",
        "Complete the order, or close the block.",
        [_CLOSE],
    ),
    "past": NextStep(
        "its trade date has passed, and an order is still open",
        "If no more fills will come, close it.",
        [_CLOSE],
    ),
    "overdue": NextStep(
        "it is part filled and has gone quiet, and an order is still open",
        "Ask the trader whether it is still working. If not, close it.",
        [_CLOSE],
    ),
}

_REDRIVE = Command("Send it back", "fairfill redrive {}")
_ACKNOWLEDGE = Command("When it is dealt with", f"fairfill acknowledge {{}} {_BY} --reason 'dealt with'")
_RESEND = "Have its sender put it right and send it again, under the same id."

LETTER_STEPS: Mapping[str, NextStep] = {
    "null_value": NextStep("the record is empty", "Ask its sender what it should have held."),
    "not_avro": NextStep("it is not written in Avro", _RESEND),
    "unknown_schema": NextStep(
        "its schema is not known",
        "Have the schema registered, or the service given the registry's address. Then send it back.",
        [_REDRIVE],
    ),
    "malformed": NextStep("it is damaged, and cannot be read", _RESEND),
    "invalid": NextStep("one of its values is not allowed", _RESEND),
    "limit_exceeded": NextStep(
        "it is past one of fairfill's limits",
        "Have its sender shorten it, or divide the block by reference.",
    ),
    "conflict": NextStep(
        "its id came before with other content, and the first stands",
        "If this one is right, have it sent as a correction, or as a higher version of the order.",
    ),
    "expired": NextStep(
        "its block is older than the service remembers, and may have been booked",
        "Settle it in the booking system.",
    ),
    "internal_error": NextStep(
        "a bug in fairfill stopped it",
        "Report the traceback that is in the service's log. After an upgrade, send it back.",
        [_REDRIVE],
    ),
    "rejected": NextStep(
        "the receiver has rejected the booking, which still stands in fairfill",
        "Tell the desk now. Send a corrected order, which replaces the booking, or give the receiver the "
        "booking by hand.",
    ),
}
# What the FIX bridge sets aside is mended in other ways than what a producer sent.
_FIX_REPORT_STEP = NextStep(
    "the FIX bridge could not make a fill of it",
    "Mend the bridge's setting, or wait for the missing trade, and send it back. If the message itself is "
    "wrong, send the fill with fairfill send.",
    [_REDRIVE],
)
_UNSENT_BOOKING_STEP = NextStep(
    "the FIX bridge could not write it, so the receiver does not have it",
    "Mend the cause. Then take the booking from fairfill tail, and give it to fairfill fix write.",
)


def block_step(reason: str, key: BlockKey) -> NextStep:
    """Gives the step for a block. A newer service may give a reason that is not in the table."""
    step = BLOCK_STEPS.get(reason) or NextStep(f"it waits for {reason}", "See the runbook.", [_INPUTS])
    # A shell ends an argument at a null character, and the command would then choose another block.
    if any("\0" in part for part in key):
        return step._replace(commands=())
    return _with_flags(step, step.commands, key_flags(key))


def letter_step(reason: str, dead_letter_id: str, kind: str) -> NextStep:
    """Gives the step for a dead letter. `kind` is that of its `LetterSubject`."""
    step = LETTER_STEPS.get(reason) or NextStep(f"its reason is {reason}", "See the runbook.")
    if reason != "rejected":
        step = {"FIX message": _FIX_REPORT_STEP, "booking": _UNSENT_BOOKING_STEP}.get(kind, step)
    return _with_flags(step, [*step.commands, _ACKNOWLEDGE], pasteable_flag("--id", dead_letter_id))


def _with_flags(step: NextStep, commands: Sequence[Command], flags: str) -> NextStep:
    return step._replace(commands=[each._replace(line=each.line.format(flags)) for each in commands])
