"""A tomography's events and picks in the form that `locate` gives them."""

import numpy as np

from explorer.imaging import Tomogram
from explorer.location import Catalogue
from explorer.study import DELAY_COLUMNS
from explorer.velocity_model import VelocityModel


def as_catalogue(tomogram: Tomogram) -> Catalogue[VelocityModel]:
    """With the 3-D residuals and terms. The 1-D start stands in as the model."""
    study, events, problem = tomogram.study, tomogram.hypocentres, tomogram.study.problem
    event_km = study.projection.table_km(events)[problem.pick_event]
    east_km, north_km = (problem.station_km[problem.pick_station, :2] - event_km).T
    delay_s = tomogram.delays[DELAY_COLUMNS].to_numpy()
    picks = tomogram.residuals.assign(
        delay_s=delay_s[problem.pick_station, problem.pick_phase],
        distance_km=np.hypot(east_km, north_km),
        azimuth_deg=np.degrees(np.arctan2(east_km, north_km)) % 360,
    )
    misfit = float(np.square(picks["residual_s"] / picks["sigma_s"]).sum())
    return Catalogue(events, picks, tomogram.delays, tomogram.plan.start_1d, study, misfit)
