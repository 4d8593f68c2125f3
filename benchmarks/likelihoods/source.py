"""The fitted models as the text of a module."""

from __future__ import annotations

from betamhe_ros.localization.grid.likelihoods import LeadModel, OutcomeMixture, ViewModel
from betamhe_ros.registration.geometry import Floats


def module_text(view: ViewModel, lead: LeadModel) -> str:
    return f'''"""The numbers of the likelihoods on a grid, as fitted to simulated drives.

`python -m benchmarks.likelihoods` writes this file. Change the model or the drives, and never a
number here. The columns are the outcomes of a beam: hit, before, behind, short and through.
"""

import numpy as np

from betamhe_ros.localization.grid.likelihoods import LeadModel, OutcomeMixture, ViewModel

VIEW_MODEL = ViewModel(
    independent_beams={view.independent_beams:.3f},
    at_right_pose={_mixture(view.at_right_pose)},
    at_arbitrary_pose={_mixture(view.at_arbitrary_pose)},
    look_alike_probability={view.look_alike_probability:.3g},
    telling_share={view.telling_share:.3f},
    lined_up_hit_share={view.lined_up_hit_share:.3f},
)

LEAD_MODEL = LeadModel(
    scores=np.array({_row(lead.scores, 2)}),
    noise={lead.noise:.2f},
    per_lead={lead.per_lead:.2f},
    per_own_misfit=np.array({_row(lead.per_own_misfit, 2)}),
    per_rivals_misfit=np.array({_row(lead.per_rivals_misfit, 2)}),
    offset={lead.offset:.2f},
)
'''


def _mixture(mixture: OutcomeMixture) -> str:
    rows = "".join(f"                {_row(row, 4)},\n" for row in mixture.shares)
    return f"""OutcomeMixture(
        priors=np.array({_row(mixture.priors, 4)}),
        shares=np.array(
            [
{rows}            ]
        ),
    )"""


def _row(values: Floats, digits: int) -> str:
    return "[" + ", ".join(f"{value:.{digits}f}" for value in values) + "]"
