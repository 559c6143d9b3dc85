"""A 3-D model as CSV: `latitude,longitude,depth_km,vp,vs`, or `x_km,y_km,...`."""

import pandas as pd

from explorer.writers.model_csv import delays_text
from explorer.writers.request import Draft
from explorer.writers.table import table_text
from explorer.writers.volumes.sampling import VolumeRequest, geographic_grid

_MOST_ROWS = 2_500_000  # a larger table could not be read back


def render(request: VolumeRequest) -> Draft:
    """A row for each node, depth after depth; and the delays as `read_delays` takes them."""
    grid, error = geographic_grid(request, _MOST_ROWS)
    x, y, depth_km = grid.nodes.position_km().T.reshape(3, -1)
    vp, vs = (values.T.ravel().round(5) for values in grid.velocity_km_s)
    places = {"x_km": x, "y_km": y} if request.model.is_local else {"latitude": y, "longitude": x}
    table = pd.DataFrame(places | {"depth_km": depth_km, "vp": vp, "vs": vs})
    draft = Draft(table_text(table), velocity_error=error)
    if request.model.delays is not None:
        draft.beside["_delays.csv"] = delays_text(request.model.delays)
    return draft
