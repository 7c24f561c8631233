"""How a command ends when it cannot go on."""

from fairfill.formats.terminal import plain


class Failure(Exception):
    """Names the cause and, where there is one, the fix. The lines may quote a user's text as it came."""

    def __init__(self, *lines: str) -> None:
        super().__init__("\n".join(map(plain, lines)))
