"""A block's rules, from its facts to its status, its split and its booking. No bytes and no clock."""
