"""The numbers of the likelihoods on a grid, as fitted to simulated drives.

`python -m benchmarks.likelihoods` writes this file. Change the model or the drives, and never a
number here. The columns are the outcomes of a beam: hit, before, behind, short and through.
"""

import numpy as np

from betamhe_ros.localization.grid.likelihoods import LeadModel, OutcomeMixture, ViewModel

VIEW_MODEL = ViewModel(
    independent_beams=0.755,
    at_right_pose=OutcomeMixture(
        priors=np.array(
            [
                0.4752,
                0.0872,
                0.0886,
                0.0525,
                0.0113,
                0.0474,
                0.0363,
                0.0297,
                0.0410,
                0.0314,
                0.0896,
                0.0097,
            ]
        ),
        shares=np.array(
            [
                [0.9283, 0.0158, 0.0175, 0.0251, 0.0133],
                [0.7893, 0.0217, 0.0284, 0.0283, 0.1323],
                [0.7519, 0.0506, 0.0434, 0.0845, 0.0695],
                [0.6650, 0.1562, 0.0167, 0.1407, 0.0215],
                [0.6524, 0.0143, 0.2747, 0.0296, 0.0290],
                [0.5265, 0.0376, 0.0363, 0.0570, 0.3426],
                [0.5201, 0.0958, 0.0923, 0.1206, 0.1713],
                [0.4455, 0.0932, 0.0405, 0.3876, 0.0331],
                [0.4452, 0.2780, 0.0167, 0.2229, 0.0372],
                [0.3041, 0.1313, 0.0320, 0.2019, 0.3307],
                [0.2780, 0.0197, 0.0145, 0.0353, 0.6524],
                [0.2414, 0.1155, 0.0335, 0.5548, 0.0548],
            ]
        ),
    ),
    at_arbitrary_pose=OutcomeMixture(
        priors=np.array([0.0299, 0.4580, 0.1892, 0.2184, 0.0760, 0.0286]),
        shares=np.array(
            [
                [0.2491, 0.1055, 0.0638, 0.2388, 0.3427],
                [0.0893, 0.0449, 0.0266, 0.1906, 0.6485],
                [0.0838, 0.0178, 0.0152, 0.0402, 0.8430],
                [0.0786, 0.0528, 0.0298, 0.4204, 0.4184],
                [0.0501, 0.0451, 0.0253, 0.6981, 0.1814],
                [0.0224, 0.0321, 0.0172, 0.8912, 0.0371],
            ]
        ),
    ),
    look_alike_probability=0.00368,
    telling_share=0.334,
    lined_up_hit_share=0.466,
)

LEAD_MODEL = LeadModel(
    scores=np.array([0.97, -0.22, -1.59, -0.61, -1.00]),
    noise=4.55,
    per_lead=9.47,
    per_own_misfit=np.array([-2.74, -0.88, -1.17]),
    per_rivals_misfit=np.array([2.85, 0.13, 0.37]),
    offset=-7.39,
)
