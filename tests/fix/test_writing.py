"""`fix write`. QuickFIX/J judges the form of a message; its sums and its chain are checked here."""

import json
import random
from decimal import Decimal
from itertools import product

import pytest
from click.testing import CliRunner

from fairfill.cli.main import main
from fairfill.fix.codec import decode
from fairfill.fix.dialect import Dialect, comp_id, read_tags
from fairfill.fix.entries import entries_of
from fairfill.fix.instructions import cancellation, instruction
from fairfill.schemas import json_codec
from fairfill.schemas.parts import in_parts
from tests.events import fill, order
from tests.fix.broker import Instruction, message, report
from tests.fix.test_reading import read
from tests.needs import need
from tests.service import json_lines
from tools.quickfixj import verdicts

CHARGES = [
    {"type": "commission", "basis": "quantity", "rate": "0.013"},
    {"type": "Stamp duty", "basis": "gross", "rate": "0.005"},
    {"type": "clearing", "basis": "amount", "rate": "1", "scope": "account"},
]
MONEY = {"currency": "USD", "charges": CHARGES, "settlement_date": "2099-01-02", "broker": "BRK"}
BOND = {"price_type": "percent", "multiplier": "0.123456789012", "accrued": "1.37"}
CUSTODIAN = {"method": "average-price", "price_places": 2, "amount_rounding": "down"}
DIALECTS = {
    "4.2": ("50=desk|22=4|48={isin}|37=O9|381=", "81=0|79={custodian}|161={note?}|92=X"),
    "4.4": (
        "57=desk|55={product}.N|453=2|448={client}|447=D|452=3|448=B|447=D|452=1|11=C9|796=99|124=",
        "539=1|524={custodian}|525=D|538=4|467={account}-1|81=0|661=99",
    ),
}


def bookings(events):
    printed = CliRunner().invoke(main, ["replay", "-", "--json"], input=json_lines(events)).stdout
    outputs = [json.loads(line) for line in printed.splitlines()]
    assert "dead_letter" not in [output["type"] for output in outputs], outputs
    return [output for output in outputs if output["type"] == "booking"]


def life(side="BUY", product="ESZ6", accrued=None, **terms):
    """The bookings of a block that is booked, corrected and bust."""
    ordered = order({"a": 70, "Zürich": 30}, side=side, product=product, tags={"isin": "US0001"}, **terms)
    for account in ordered["accounts"]:
        account["tags"] = {"custodian": f"C-{account['id']}"}
    fills = [fill("x1", 40, "10.01"), fill("x2", 35, "10.02"), fill("x3", 25, "10.01")]
    fills += [
        fill("c", 35, "10.07", kind="CORRECT", ref_exec_id="x2"),
        fill("b", 0, 0, kind="BUST", ref_exec_id="x1"),
    ]
    return bookings(
        [ordered, *(each | {"side": side, "product": product, "accrued": accrued} for each in fills)]
    )


def write(events, *flags):
    command = ["fix", "write", "-", "--sender", "NORTH", "--target", "BROKER", *flags]
    return CliRunner().invoke(main, command, input=json_lines(events))


def raw(events, *flags):
    done = write(events, *flags)
    assert done.exit_code == 0, done.exception or done.stderr
    return done.stdout_bytes.splitlines()


def written(events, *flags):
    return [Instruction(each) for each in raw(events, *flags)]


def dialect(version):
    return "--fix-version", version, "--tags", DIALECTS[version][0], "--account-tags", DIALECTS[version][1]


@pytest.mark.timeout(600)  # the first run downloads the jars
def test_quickfixj_accepts_every_kind_of_message():
    need("javac", "a JDK, 17 or later")
    need("mvn", "Maven")
    prices = [{}, {"method": "average-price"}, {"method": "average-price", "tick_size": "0.01"}]
    lives = [
        life(side, **method, **money, multiplier="50")
        for side, method, money in product(("BUY", "SELL", "SELL_SHORT"), prices, ({}, MONEY))
    ]
    lives += [life(**MONEY, **terms) for terms in (BOND, BOND | CUSTODIAN, {"product": "EUR/USD"})]
    two_orders = [order({"a": 1}), order({"b": "1e9"}, order_id="o2"), fill("x", "1000000001", "-1e-12")]
    first_release = [{**each, "order_ids": [], "quantity": None, "average_price": None} for each in lives[0]]
    messages = []
    for version in DIALECTS:
        for each in (*lives, bookings(two_orders), first_release, lives[1][-1:]):
            messages += raw(each, "--fix-version", version)
        for each in lives[:6]:
            messages += raw(each, *dialect(version), "--id-length", "20")
        new, _, cancel = map(json_codec.read_event, lives[1])
        parties = Dialect(version, comp_id("NORTH"), comp_id("BROKER"), read_tags("97=Y"))
        messages.append(cancellation(cancel, decode(instruction(new, None, parties, 1, 0)), parties, 0))
    kinds = {(each[8], each[71], bool(each.all(153)), bool(each[118])) for each in map(Instruction, messages)}
    assert len(kinds) == 2 * 3 * 2 * 2

    unsound = message([field for field in Instruction(messages[0]).fields[2:-1] if field[0] != 53], "4.2")
    *ours, control = verdicts([*messages, unsound])
    assert [(verdict, each) for verdict, each in zip(ours, messages, strict=True) if verdict != "valid"] == []
    assert "53" in control


def test_an_instruction_states_the_block_its_executions_and_an_entry_for_each_account_and_price():
    events = [order({"a": 3}, **MONEY), fill("x1", 1, 100), fill("x2", 1, 101), fill("x3", 1, 100)]
    [booking] = bookings(events)
    [new] = written([booking])
    assert {tag: new[tag] for tag in (49, 56, 70, 71, 72, 626, 54, 55, 53, 6, 15, 64, 381, 118, 448, 11)} == {
        49: "NORTH",
        56: "BROKER",
        70: booking["booking_id"],
        71: "0",
        72: None,
        626: "1",
        54: "1",
        55: "ESZ6",
        53: "3",
        6: "100.333333333333",
        15: "USD",
        64: "20990102",
        381: "301",
        118: "303.55",
        448: "BRK",
        11: "MANUAL",
    }
    assert (new[75], new.all(17)) == (booking["trade_date"].replace("-", ""), ["x1", "x3", "x2"])
    assert new.entries() == [
        "79=a|366=100|80=2|12=0.03|13=3|154=201.71|136=2|137=1.01|138=USD|139=5|137=0.67|138=USD|139=7",
        "79=a|366=101|80=1|12=0.01|13=3|154=101.84|136=2|137=0.5|138=USD|139=5|137=0.33|138=USD|139=7",
    ]


def test_under_average_price_an_account_has_one_entry_and_its_residual_is_a_fee():
    terms = {"method": "average-price", "tick_size": "1", "currency": "USD"}
    [new] = written(bookings([order({"a": 2}, **terms), fill("x1", 1, 100), fill("x2", 1, 101)]))
    assert new.entries() == ["79=a|80=2|153=101|154=201|136=1|137=-1|138=USD|139=7"]


@pytest.mark.parametrize("seed", range(40))
def test_every_figure_adds_up_in_minor_units(seed):
    rng = random.Random(seed)
    side, (currency, places) = (
        rng.choice(("BUY", "SELL")),
        rng.choice([("USD", 2), ("JPY", 0), ("KWD", 3), ("GBX", 4)]),
    )
    terms = rng.choice([{}, {"method": "average-price"}, {"method": "average-price", "tick_size": "0.25"}])
    terms |= {"currency": currency, "multiplier": rng.choice(("1", "0.01", "50")), "charges": CHARGES}
    terms |= {"currency_places": 4} if currency == "GBX" else {}
    rebate = [{"type": "exchange", "amount": "-0.371"}]
    fills = [
        fill(
            f"x{n}",
            rng.randint(1, 99),
            Decimal(rng.randint(-9, 20)) * Decimal("1.2347"),
            side=side,
            charges=rebate,
        )
        for n in range(9)
    ]
    asked = {f"fund-{n}": rng.randint(300, 900) for n in range(4)}
    [booking] = bookings([*fills, order(asked, side=side, status="COMPLETE", **terms)])
    [new] = written([booking])

    assert new.total(80) == new.total(32) == new.total(53) == sum(int(each["quantity"]) for each in fills)
    assert new.total(154) == new.total(118) == Decimal(booking["net"])
    sign, unit, nets = 1 if side == "BUY" else -1, Decimal(10) ** -places, {}
    assert new.total(381) + sign * (new.total(12) + new.total(137)) == new.total(118)
    for entry in new.entries():
        fields = [field.split("=") for field in entry.split("|")]
        own = dict(fields)
        charges = [Decimal(value) for tag, value in fields if tag in ("12", "137")]
        value = Decimal(own["80"]) * Decimal(own.get("366") or own["153"]) * Decimal(terms["multiplier"])
        assert abs(Decimal(own["154"]) - sign * sum(charges) - value) <= unit
        assert all(amount % unit == 0 for amount in (*charges, Decimal(own["154"])))
        nets[own["79"]] = nets.get(own["79"], 0) + Decimal(own["154"])
    assert nets == {account["id"]: Decimal(account["net"]) for account in booking["accounts"]}


@pytest.mark.parametrize("flags", [(), ("--id-length", "12")])
def test_each_instruction_ends_the_one_before_and_a_cancel_repeats_it(flags):
    new, replace, cancel = written(life(**MONEY), *flags)
    assert [(each[34], each[71], each[72], each[796]) for each in (new, replace, cancel)] == [
        ("1", "0", None, None),
        ("2", "1", new[70], "1"),
        ("3", "2", replace[70], "1"),
    ]
    assert len({each[70] for each in (new, replace, cancel)}) == 3
    assert len(new[70]) == (12 if flags else 36)
    assert (cancel.entries(), cancel[118]) == (replace.entries(), replace[118]) != (new.entries(), new[118])


def test_a_cancel_whose_booking_is_not_in_the_file_is_written_with_a_warning():
    cancel = life()[-1]
    done = write([cancel])
    alone = Instruction(done.stdout_bytes.rstrip(b"\n"))
    assert (alone[72], alone[78], "was not found" in done.stderr) == (cancel["replaces"], "0", True)


def test_parts_are_joined_a_repeat_is_passed_over_and_a_missing_part_is_an_error():
    whole = life(**MONEY)[0]
    parts = [json.loads(json_codec.encode(part)) for part in in_parts(json_codec.read_event(whole), 400)]
    assert len(parts) > 1
    [joined] = written([*parts, *parts])
    assert (joined.entries(), joined.all(17)) == (written([whole])[0].entries(), ["x1", "x3", "x2"])
    for some in (parts[1:], parts[:-1]):
        done = write(some)
        assert (done.exit_code, done.stdout, "lacks a part" in done.stderr) == (2, "", True)


def test_a_dialect_sets_adds_and_removes_tags():
    new, replace, _ = written(life(broker="BRK"), *dialect("4.4"), "--target", "{broker}")
    assert (new[56], new[57], new[55], new.all(448), new[11]) == (
        "BRK",
        "desk",
        "ESZ6.N",
        ["north", "B"],
        "C9",
    )
    assert (new[124], new[796], replace[796], new[626]) == (None, None, "99", "2")
    assert new.entries()[-1] == "79=a|661=99|366=10.02|80=24|467=a-1|81=0|539=1|524=C-a|525=D|538=4".replace(
        "80=24", f"80={new.all(80)[-1]}"
    )


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("--tags", "53=1", "worked out by fairfill"),
        ("--account-tags", "154=1", "worked out by fairfill"),
        ("--tags", "354=9", "worked out by fairfill"),
        ("--tags", "58=a\x0153=9", "cannot be printed"),
        ("--sender", "A\x0156=B", "cannot be printed"),
        ("--tags", "22=4,48=X", "looks like two tags"),
        ("--tags", "22=4|22=1", "given twice"),
        ("--tags", "448=X", "after its count"),
        ("--tags", "isin", "not TAG=VALUE"),
        ("--tags", "48={cusip}", "there is no cusip"),
        ("--tags", "55={ric?}", "is required"),
        ("--tags", "79=X", "wrong one of"),
    ],
)
def test_a_dialect_that_would_spoil_a_message_is_refused(flag, text, cause):
    done = write(life(), flag, text)
    assert (done.exit_code, done.stdout, cause in done.stderr) == (2, "", True)


def texts_in(value, path=()):
    if isinstance(value, str):
        yield path
    elif isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from texts_in(inner, (*path, key))


@pytest.mark.parametrize("ending", ["\x019999=1", "\n9999=1", "|9999=1^A9999=1{isin}"])
def test_no_text_of_a_booking_can_add_a_field(ending):
    booking, stopped = life(**MONEY)[1], 0
    for path in texts_in(booking):
        spoilt = holder = json.loads(json.dumps(booking))
        for key in path[:-1]:
            holder = holder[key]
        holder[path[-1]] += ending
        done = write([spoilt], *dialect("4.2"))
        assert done.exit_code in (0, 2), done.exception
        if done.exit_code == 0:
            [line] = done.stdout_bytes.splitlines()
            assert Instruction(line).all(9999) == []
        stopped += "control character" in done.stderr
    assert (stopped >= 8) == (not ending.isprintable())


@pytest.mark.parametrize(
    ("of_block", "of_account", "cause"),
    [
        ({"quantity": "101"}, {}, "quantity: is not the sum"),
        ({"net": "1"}, {}, "net: is not the sum"),
        ({}, {"quantity": "31"}, "executions do not add up"),
        ({}, {"net": "1"}, "do not add up to its net"),
        ({"action": "REPLACE"}, {}, "replaces"),
        ({"accounts": []}, {}, "accounts: is empty"),
    ],
)
def test_a_booking_that_does_not_add_up_is_not_written(of_block, of_account, cause):
    booking = life(**MONEY)[0]
    booking["accounts"][0] |= of_account
    done = write([booking | of_block])
    assert (done.exit_code, done.stdout, cause in done.stderr) == (2, "", True)


def coarse_booking(places, price="10.37"):
    events = [
        order({"a": 7, "b": 4}, currency_places=places, **MONEY),
        fill("x", 5, price),
        fill("y", 6, "11.115"),
    ]
    (booking,) = bookings(events)
    return booking


@pytest.mark.parametrize("places", [0, 1])
@pytest.mark.parametrize("price", ["10.37", "10.5", "-3.333"])
def test_places_that_are_coarser_than_the_currencys_are_written_alike_from_every_schema(places, price):
    booking = json_codec.read_event(coarse_booking(places, price))
    entries = entries_of(booking)
    assert entries == entries_of(booking._replace(currency_places=None))
    for account in booking.accounts:
        assert sum(entry.net for entry in entries if entry.account == account) == account.net
    assert len(written([coarse_booking(places, price)])) == 1


@pytest.mark.parametrize("named", [0, None])
def test_a_coarse_booking_with_a_unit_too_many_is_still_refused(named):
    booking = coarse_booking(0) | {"currency_places": named}
    for holder, name in product((booking, booking["accounts"][0]), ("gross", "net")):
        holder[name] = str(Decimal(holder[name]) + 1)
    assert "its gross is not the value of its executions" in write([booking]).stderr


def test_tag_11_is_manual_unless_the_dialect_says_which_ids_the_broker_was_sent():
    events = [order({"a": 1}, tags={"clordid": "C7"}), order({"b": 1}, order_id="o2"), fill("x", 2, 10)]
    booked = bookings(events)
    for tags, ids in ("", ["MANUAL"]), ("11={clordid}", ["C7"]), ("11={order_id}", ["o1", "o2"]):
        [new] = written(booked, "--tags", tags)
        assert (new.all(11), new[73]) == (ids, str(len(ids)))


@pytest.mark.parametrize(
    ("exec_id", "prefix", "issued"),
    [
        ("70:M:1", "", ["70:M:1"]),
        ("BROKER:70:M:1", "{49}:", ["70:M:1"]),
        ("DROP:70:M:1@2026-12-15", "{49}:", ["70:M:1"]),
        ("DROP-A/7", "{49}-{1}/", ["7"]),
        ("b-x1 part b-a", "b-", ["a"]),
        ("BROKER7", "{49}", ["7"]),
        ("sent by hand", "{49}:", ["sent by hand"]),
        ("DROP7", "{49}", []),
        ("0123456789abcdef-1", "", []),
    ],
)
def test_tag_17_is_the_brokers_own_id_or_is_left_out(exec_id, prefix, issued):
    [new] = written(bookings([order({"a": 1}), fill(exec_id, 1, 10)]), "--exec-id-prefix", prefix)
    assert (new.all(17), new[32]) == (issued, "1")


def test_an_id_that_seems_to_have_a_prefix_is_warned_of():
    done = write(bookings([order({"a": 1}), fill("BROKER:x", 1, 10)]))
    assert "give --exec-id-prefix" in done.stderr


def test_a_future_is_not_instructed_until_its_order_has_the_multiplier_that_its_reports_state():
    log = report("55=ESZ6|15=USD|231=50|32=75", "1362=2|1363=a|1364=10.01|1365=25|1363=b|1364=12|1365=75")
    fills, key = read(log).fills, {"trade_date": "2026-12-14"}
    assert bookings([*fills, order({"a": 100}, **key)]) == []
    [new] = written(bookings([*fills, order({"a": 100}, multiplier="50", **key)]))
    assert (new[381], new.all(17)) == ("57512.5", ["a", "b"])


def test_tag_626_says_that_net_money_is_included_only_if_it_is():
    new = life(**MONEY)[:1]
    flags = (), ("--tags", "118="), ("--account-tags", "154=")
    assert [written(new, *each)[0][626] for each in flags] == ["1", "2", "2"]
    assert "net money is included" in write(life()[:1], "--tags", "626=1").stderr


def test_an_average_has_fifteen_digits_at_most():
    events = [order({"a": 3}, method="average-price"), fill("x1", 2, 41000), fill("x2", 1, 41002)]
    [new] = written(bookings(events))
    assert new[6] == new[153] == "41000.6666666667"


@pytest.mark.parametrize(("side", "net"), [("BUY", "2467.34"), ("SELL", "2463.34")])
def test_a_bond_has_its_price_type_factor_and_interest_and_no_contract_multiplier(side, net):
    terms = {"price_type": "percent", "multiplier": "0.5", "currency": "USD", "side": side}
    dealt = {"side": side, "accrued": "5.17", "charges": [{"type": "commission", "amount": "1"}]}
    fills = fill("x1", 3000, 98, **dealt), fill("x2", 2000, "98.5", **dealt)
    booked = bookings([order({"a": 4000, "b": 1000}, **terms), *fills])
    [new], [old] = written(booked), written(booked, "--fix-version", "4.2")
    assert [new[tag] for tag in (423, 228, 231, 381, 159, 118)] == ["1", "0.5", None, "2455", "10.34", net]
    assert (new.total(742), old.total(159), old[231]) == (Decimal("10.34"), Decimal("10.34"), None)
    assert new.total(154) == old.total(154) == Decimal(net)


def test_under_a_custodians_rounding_each_net_is_what_the_receiver_works_out():
    terms = CUSTODIAN | {"currency": "JPY"}
    events = [order({"a": 700, "b": 301}, **terms), fill("x1", 500, 1001), fill("x2", 501, "1002.5")]
    [booking] = bookings(events)
    [new] = written([booking])
    assert Decimal(booking["rounding_difference"]) != 0
    assert new.entries() == ["79=a|80=700|153=1001.75|154=701225", "79=b|80=301|153=1001.75|154=301526"]
    assert (new[6], new[381], new[118]) == ("1001.75", "1002751", "1002751")


def test_in_fx_tag_15_is_the_currency_of_the_quantity():
    key = {"product": "EUR/USD"}
    booked = bookings([order({"a": 1000}, currency="USD", **key), fill("x", 1000, "1.1", **key)])
    [new], [old] = written(booked), written(booked, "--fix-version", "4.2")
    assert (new[15], new[737], new[736]) == (old[15], old[119], old[120]) == ("EUR", "1100", "USD")


@pytest.mark.parametrize(
    ("lost", "action", "sent"),
    [(2, "NEW", "1"), (2, "REPLACE", "1"), (2, "CANCEL", "2"), (3, "REPLACE", "0"), (3, "CANCEL", None)],
)
def test_a_recovered_deployments_booking_follows_the_last_one_that_was_written(lost, action, sent):
    new, replace, cancel = life(**MONEY)
    later = {"NEW": new, "REPLACE": replace, "CANCEL": cancel}[action] | {
        "booking_id": "later",
        "revision": 1_800_000_000_000_001,
        "replaces": None if action == "NEW" else new["booking_id"],
    }
    messages = written([*[new, replace, cancel][:lost], later])
    if sent is None:
        assert len(messages) == lost
    else:
        assert (messages[-1][71], messages[-1][72]) == (sent, None if sent == "0" else replace["booking_id"])
        assert sent != "2" or messages[-1].entries() == messages[1].entries()
