"""Clustered points with a known xi, and small surveys made of them."""

from daskxi.mocks.clusters import ThomasProcess
from daskxi.mocks.survey import write_example_survey

__all__ = ["ThomasProcess", "write_example_survey"]
