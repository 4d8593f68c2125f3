"""The numbers of the likelihoods on a grid, as fitted to simulated drives.

`python -m benchmarks.likelihoods` writes this file. Change the model or the drives, and never a
number here. The columns are the outcomes of a beam: hit, before, behind, short and through.
"""

import numpy as np

from betamhe_ros.localization.grid.likelihoods import LeadModel, OutcomeMixture, ViewModel

VIEW_MODEL = ViewModel(
    independent_beams=0.752,
    at_right_pose=OutcomeMixture(
        priors=np.array(
            [
                0.4753,
                0.0996,
                0.0750,
                0.0516,
                0.0122,
                0.0495,
                0.0346,
                0.0418,
                0.0301,
                0.0318,
                0.0891,
                0.0093,
            ]
        ),
        shares=np.array(
            [
                [0.9284, 0.0159, 0.0172, 0.0252, 0.0132],
                [0.7889, 0.0242, 0.0308, 0.0319, 0.1242],
                [0.7453, 0.0539, 0.0433, 0.0912, 0.0663],
                [0.6673, 0.1535, 0.0167, 0.1401, 0.0223],
                [0.6643, 0.0135, 0.2651, 0.0285, 0.0286],
                [0.5318, 0.0377, 0.0367, 0.0556, 0.3382],
                [0.5243, 0.0966, 0.0887, 0.1204, 0.1699],
                [0.4518, 0.2711, 0.0169, 0.2236, 0.0366],
                [0.4437, 0.0924, 0.0395, 0.3903, 0.0341],
                [0.3076, 0.1263, 0.0337, 0.2026, 0.3297],
                [0.2787, 0.0201, 0.0148, 0.0350, 0.6514],
                [0.2434, 0.1169, 0.0335, 0.5504, 0.0558],
            ]
        ),
    ),
    at_arbitrary_pose=OutcomeMixture(
        priors=np.array([0.0278, 0.4581, 0.2041, 0.2095, 0.0742, 0.0263]),
        shares=np.array(
            [
                [0.2806, 0.1013, 0.0624, 0.2253, 0.3304],
                [0.0945, 0.0456, 0.0270, 0.1970, 0.6359],
                [0.0887, 0.0189, 0.0159, 0.0438, 0.8326],
                [0.0843, 0.0534, 0.0302, 0.4276, 0.4045],
                [0.0549, 0.0440, 0.0262, 0.7032, 0.1716],
                [0.0244, 0.0280, 0.0177, 0.8938, 0.0362],
            ]
        ),
    ),
    look_alike_probability=0.00521,
    telling_share=0.373,
    lined_up_hit_share=0.507,
)

LEAD_MODEL = LeadModel(
    scores=np.array([0.70, -0.56, -2.11, -0.78, -1.00]),
    noise=4.12,
    per_lead=9.86,
    per_own_misfit=np.array([-2.14, -0.76, -1.40]),
    per_rivals_misfit=np.array([1.08, 0.48, 1.35]),
    offset=-6.13,
)
