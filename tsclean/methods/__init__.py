"""The published procedures, one module each: arrays or Series in, a frozen `Detection` out."""

from tsclean.methods.bui_jun import bui_jun
from tsclean.methods.chen_liu import chen_liu
from tsclean.methods.diagnostics import diagnostics
from tsclean.methods.hypothesis import hypothesis
from tsclean.methods.lee_choi import lee_choi
from tsclean.methods.multivariate import multivariate
from tsclean.methods.result import Detection, Outlier

__all__ = ["Detection", "Outlier", "bui_jun", "chen_liu", "diagnostics", "hypothesis", "lee_choi", "multivariate"]
