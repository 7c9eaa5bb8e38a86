"""Sorting and storing more fixes than fit in memory.

A read adds its rows to an `ExternalSorter`, which sorts them into `Partitions` that each hold
whole vehicles. The partitions are then cleaned one at a time. A small source is one partition that
stays in memory, so small and large sources run the same code.
"""
