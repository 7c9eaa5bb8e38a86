"""Parsing and formatting amounts of money."""

import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid import InputError
from mcs_hybrid.tasks.money import json_number, parse_money, to_decimal


@given(st.integers(1, 10**15))
def test_an_amount_survives_text_and_json(amount):
    assert parse_money(to_decimal(amount), "x") == amount
    text = json.dumps(json_number(to_decimal(amount)))
    assert json.loads(text, parse_float=Decimal) == to_decimal(amount)


@pytest.mark.parametrize(
    "amount", ["nan", "inf", "", "1,5", None, True, "1e999999999", "1e-9999999"]
)
def test_invalid_amounts_are_refused(amount):
    with pytest.raises(InputError, match="--budget"):
        parse_money(amount, "--budget", allow_zero=True)


def test_floating_point_error_is_rounded_away():
    assert parse_money(0.1 + 0.2, "x") == 300_000
