"""Stock-recruit curves, fitted to series of spawners and recruits with lognormal errors."""

from multirec.stock_recruit.curves import CURVES
from multirec.stock_recruit.fitting import CurveFit, fit_curve

__all__ = ["CURVES", "CurveFit", "fit_curve"]
