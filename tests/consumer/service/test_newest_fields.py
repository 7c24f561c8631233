"""A block with every newest field goes through the real service whole, under the default output schema."""

from tests.events import fill, order
from tests.service import replayed

TERMS = {
    "accounts": [{"id": "a", "weight": "2.5", "position": "-300000"}, {"id": "b", "weight": "1"}],
    "quantity": "1000000",
    "minimum_piece": "200000",
    "method": "average-price",
    "price_places": 3,
    "currency": "GBP",
    "charges": [{"type": "levy", "basis": "amount", "rate": "1.5", "above": "10000"}],
}


def test_a_bond_waits_for_its_price_type_across_a_restart_and_is_then_booked_whole(deployment):
    trade = fill("x", 1_000_000, "98.6251", accrued="1234.56", stated_gross="986251")
    mended = order({}, **TERMS, version=2, price_type="percent")
    deployment.work_off([order({}, **TERMS), trade])
    assert "multiplier 0.01 would give it" in deployment.command("blocks").stdout
    deployment.work_off([mended])

    [booking] = deployment.tail("bookings")
    expected = replayed([order({}, **TERMS), trade, mended])[-1]
    for field in ("settings", "accounts", "accrued", "net", "rounding_difference"):
        assert booking[field] == expected[field]
    assert (booking["net"], booking["rounding_difference"]) == ("987486.06", "1")
