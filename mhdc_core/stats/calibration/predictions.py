"""An outcome model's predictions. This needs no solver."""

import numpy as np

from mhdc_core.arrays import Floats
from mhdc_core.stats.calibration.models import OutcomeModel
from mhdc_core.stats.links import LINKS
from mhdc_core.stats.site_rows import LocalModel, SiteRows


def predict(rows: SiteRows, model: OutcomeModel) -> Floats:
    if isinstance(model, LocalModel):
        return model.evaluate(rows)
    return LINKS[model.link].mean(np.clip(rows.evaluate(model.score), model.lowest, model.highest))
