"""Clustered points with a known xi or power spectrum, and small surveys made of them."""

from daskxi.mocks.bao import example_power, write_bao_survey
from daskxi.mocks.clusters import ThomasProcess
from daskxi.mocks.lognormal import LognormalMocks
from daskxi.mocks.survey import write_example_survey

__all__ = [
    "LognormalMocks",
    "ThomasProcess",
    "example_power",
    "write_bao_survey",
    "write_example_survey",
]
