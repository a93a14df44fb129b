"""Estimators of a channel that changes over an OFDM frame."""

from .covariance import ChannelCovariance
from .data_aided import DataAidedEstimator
from .least_squares import LSEstimator
from .lmmse import LMMSEEstimator

__all__ = ["ChannelCovariance", "DataAidedEstimator", "LMMSEEstimator", "LSEstimator"]
