"""`PayRules`: what a vehicle must do to be paid."""

from dataclasses import dataclass
from typing import Any

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.messages import excerpt

# Why a stint was released. A campaign's file stores these words.
SILENT = "went silent"
NO_MEASUREMENT = "sent no valid measurement"
SERVED_NOTHING = "served nothing"
DECLINED = "declined"

_PAY = ("stint", "delivery")


@dataclass(frozen=True)
class PayRules:
    """The options --accept, --pay and --currency.

    Attributes:
        accept: Whether an ask expires unless it is accepted before its stint begins.
        pay: "stint" pays for every stint that was driven, and "delivery" only if it served a task.
        currency: A label for amounts, such as EUR.
    """

    accept: bool = False
    pay: str = "stint"
    currency: str | None = None

    def settings(self) -> dict[str, Any]:
        """The options that differ from their defaults, for a replay's settings."""
        return {name: rule for name, rule in vars(self).items() if rule != getattr(PayRules, name)}

    def __post_init__(self) -> None:
        if self.pay not in _PAY:
            raise unknown_name("--pay", str(self.pay), _PAY)
        label = self.currency
        if label is not None and not (
            isinstance(label, str) and 0 < len(label.strip()) <= 12 and label.isprintable()
        ):
            raise InputError(
                f"--currency must be a short label such as EUR, not '{excerpt(label, 40)}'."
            )
