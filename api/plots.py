"""Charts for papers and notebooks. Each returns a matplotlib figure."""

from .model.runtime.library_warnings import offer_to_users as _offer_to_users
from .report.figures.charts import coefficients_chart as coefficients
from .report.figures.charts import drivers_chart as drivers
from .report.figures.charts import effects_chart as effects
from .report.figures.event_study import event_study_chart as event_study
from .report.figures.map_charts import map_chart as map

__all__ = ["coefficients", "drivers", "effects", "event_study", "map"]
_offer_to_users(globals())
