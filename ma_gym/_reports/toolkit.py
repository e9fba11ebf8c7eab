"""What training and the paper's figures draw and print with."""

from ma_gym._reports.charts import Chart, Curve
from ma_gym._reports.plots import draw
from ma_gym._reports.results import cell

__all__ = ["Chart", "Curve", "cell", "draw"]
