"""The limits of the site's connection to the grid."""

import math

import numpy as np
from pydantic import Field

from batt_env.common.frozen import Floats, Frozen


class Connection(Frozen):
    """The battery never charges past `max_import_kw`, nor discharges past `max_export_kw`. None is no limit.

    A limit never forces the battery to move, and load above it is served. With `curtails_solar`, the panels are
    turned down where their surplus would pass the export limit, or would be sold at a negative price. Without it
    that surplus is exported.
    """

    max_import_kw: float | None = Field(default=None, ge=0)
    max_export_kw: float | None = Field(default=None, ge=0)
    curtails_solar: bool = False

    @property
    def limits_kw(self) -> tuple[float, float]:
        """On import and on export, infinite where there is none."""
        import_kw = math.inf if self.max_import_kw is None else self.max_import_kw
        export_kw = math.inf if self.max_export_kw is None else self.max_export_kw
        return import_kw, export_kw

    def battery_limits_kw(self, net_load_kw: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest battery power that the connection allows."""
        import_kw, export_kw = self.limits_kw
        return np.minimum(-export_kw - net_load_kw, 0.0), np.maximum(import_kw - net_load_kw, 0.0)


UNLIMITED = Connection()
