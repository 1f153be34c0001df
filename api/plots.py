"""Charts for papers and notebooks. Each returns a matplotlib figure."""

from .report.figures.charts import coefficients_chart as coefficients
from .report.figures.charts import drivers_chart as drivers
from .report.figures.charts import effects_chart as effects
from .report.figures.map_charts import map_chart as map

__all__ = ["coefficients", "drivers", "effects", "map"]
