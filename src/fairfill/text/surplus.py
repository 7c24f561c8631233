"""Says which accounts have more than they now order, and writes the commands that settle that."""

from collections.abc import Iterable

from fairfill.books.overview import BlockSummary
from fairfill.books.surplus import AccountQuantities, Surplus
from fairfill.engine.decimals import to_text
from fairfill.engine.key import BlockKey
from fairfill.files.messages import block_title, listed, plain, shell_flag

OFFERS = {"keep": "To leave it there", "move": "To pass it to the other accounts"}
NO_OFFER = "No override could be worked out. Mend anything that the block waits for, or write one by hand."
_REASONS = {"keep": "keep what traded before the order was cut", "move": "follow the order as it was cut"}


def surplus_words(surplus: Surplus) -> str:
    each = [f"{name} by {to_text(extra)}" for name, extra in surplus.accounts]
    return f"More is allocated than is now ordered: {listed(each)}."


def settling_commands(row: BlockSummary) -> dict[str, str]:
    """Gives the `override` command for each of the `OFFERS` that would settle the block's surplus."""
    if row.surplus is None:
        return {}
    overrides = {"keep": row.surplus.keep, "move": row.surplus.move}
    return {
        offer: _command(row.key, accounts, _REASONS[offer])
        for offer, accounts in overrides.items()
        if accounts and _fits_a_command_line(row.key, accounts)
    }


def surplus_text(rows: Iterable[BlockSummary]) -> str:
    """Returns a paragraph for each block that has a surplus."""
    paragraphs = []
    for row in rows:
        if row.surplus is None:
            continue
        offers = [f"  {OFFERS[offer]}:\n    {command}" for offer, command in settling_commands(row).items()]
        title = f"{block_title(row.key)}. {plain(surplus_words(row.surplus))}"
        paragraphs.append("\n".join([title, *(offers or [f"  {NO_OFFER}"])]))
    return "\n\n".join(paragraphs)


def _fits_a_command_line(key: BlockKey, accounts: AccountQuantities) -> bool:
    """A shell ends an argument at a null character, and the command would then name something else."""
    return not any("\0" in text for text in (*key, *dict(accounts)))


def _command(key: BlockKey, accounts: AccountQuantities, reason: str) -> str:
    flags = [pasteable_flag("--account", f"{name}={to_text(quantity)}") for name, quantity in accounts]
    signature = ['--entered-by "$USER"', pasteable_flag("--reason", reason)]
    return " ".join(["fairfill override", key_flags(key), *flags, *signature])


def key_flags(key: BlockKey) -> str:
    """Writes the filters that choose one block. An empty one is given too, or it would choose every block."""
    fields = key._asdict().items()
    return " ".join(pasteable_flag(f"--{field.replace('_', '-')}", value) for field, value in fields)


def pasteable_flag(name: str, value: str) -> str:
    """A character that cannot be shown cannot be copied either, so such a value is spelt in bytes."""
    if value.isprintable():
        return shell_flag(name, value)
    spelt = "".join(chr(byte) if bytes([byte]).isalnum() else f"\\{byte:03o}" for byte in value.encode())
    return f"{name} $'{spelt}'"
