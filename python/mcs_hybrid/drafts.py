"""Re-exports `abandon` from `outputs`."""

from mcs_hybrid.outputs import abandon

__all__ = ["abandon"]
