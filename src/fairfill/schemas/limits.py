"""The limits of one block, whichever way it comes in. Below them, work grows no faster than the block."""

MAX_ID_CHARACTERS = 256
MAX_ACCOUNTS = 10_000
MAX_ORDERS = 10_000
MAX_FILLS = 1_000_000
MAX_PRICES = 20_000
MAX_SWAPS = 2**31 - 1
MAX_TAGS = 20  # on an order, and on each of its accounts
MAX_CHARGES = 20  # rules on an order, and types of charge on a block's fills
MAX_VERSIONS = 1_000  # of all the orders of an as-traded block
MAX_INSTRUCTIONS = 1_000
