"""Re-exports `Shapes` from `arrays`."""

from mcs_hybrid.arrays import Shapes

__all__ = ["Shapes"]
