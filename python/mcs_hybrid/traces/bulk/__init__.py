"""Fixes in numbers that memory may not hold.

A read fills a `Heap` with rows as they come, sorts them onto a `Shelf` of parts that each hold
whole vehicles, and cleans the parts in turn. A small source is one part and never leaves memory,
so both sizes run the same code.
"""
