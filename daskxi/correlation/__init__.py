"""One measurement of xi: its input, its terms, and how they become a result."""

from daskxi.correlation.measurement import Correlation

__all__ = ["Correlation"]
