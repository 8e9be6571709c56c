"""Which scenario describes a site."""

from batt_env.fit.site import SiteFit, fit_site

__all__ = ["SiteFit", "fit_site"]
