"""Gives the next steps for what the console shows, with commands that reach the same deployment."""

from fairfill.books.overview import BlockSummary
from fairfill.text.next_steps import Command, NextStep, block_step, letter_step
from fairfill.text.surplus import NO_OFFER, OFFERS, settling_commands, surplus_words
from fairfill.web.console.letters import NOT_A_LETTER, LetterSummary

_NOT_A_LETTER_STEP = NextStep(
    "it is on the dead-letter topic, and fairfill did not write it as a dead letter",
    "Find out what else writes to that topic, or check the console's schema registry.",
)


class Steps:
    def __init__(self, settings: str) -> None:
        """`settings` are the flags that every command ends with."""
        self._settings = settings

    def for_block(self, row: BlockSummary, why: str | None) -> list[NextStep]:
        """A surplus has a step of its own, whatever else the block waits for."""
        if why == "surplus" and row.waiting_for:
            why = "full" if row.is_full_but_open else row.waiting_for
        steps = [_surplus_step(row)] if row.surplus else []
        if why and why != "surplus":
            steps.append(block_step(why, row.key))
        return list(map(self._with_settings, steps))

    def for_letter(self, summary: LetterSummary) -> NextStep:
        letter = summary.letter
        if letter.reason == NOT_A_LETTER:
            return _NOT_A_LETTER_STEP
        return self._with_settings(letter_step(letter.reason, letter.dead_letter_id, summary.subject.kind))

    def _with_settings(self, step: NextStep) -> NextStep:
        commands = [each._replace(line=f"{each.line} {self._settings}".strip()) for each in step.commands]
        return step._replace(commands=commands)


def _surplus_step(row: BlockSummary) -> NextStep:
    assert row.surplus
    commands = [Command(OFFERS[offer], line) for offer, line in settling_commands(row).items()]
    action = block_step("surplus", row.key).action if commands else NO_OFFER
    return NextStep(surplus_words(row.surplus).removesuffix("."), action, commands)
