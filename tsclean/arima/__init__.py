"""Regression with seasonal ARIMA errors on arrays: likelihood, fit, smoother, outlier statistics and order search."""

from tsclean.arima.model import Estimates, Model, evaluate, fit
from tsclean.arima.order import Order, Parameters
from tsclean.arima.outliers import JointEffects, OutlierScan, OutlierType, joint_effects, signature
from tsclean.arima.selection import select

__all__ = [
    "Estimates",
    "JointEffects",
    "Model",
    "Order",
    "OutlierScan",
    "OutlierType",
    "Parameters",
    "evaluate",
    "fit",
    "joint_effects",
    "select",
    "signature",
]
