"""The numbers of the likelihoods on a grid, as fitted to simulated drives.

`python -m benchmarks.likelihoods` writes this file. Change the model or the drives, and never a
number here. The columns are the outcomes of a beam: hit, before, behind, short and through.
"""

import numpy as np

from betamhe_ros.localization.grid.likelihoods import LeadModel, OutcomeMixture, ViewModel

VIEW_MODEL = ViewModel(
    independent_beams=0.786,
    at_right_pose=OutcomeMixture(
        priors=np.array(
            [
                0.4266,
                0.1752,
                0.0508,
                0.0675,
                0.0588,
                0.0146,
                0.0174,
                0.0392,
                0.0502,
                0.0435,
                0.0171,
                0.0392,
            ]
        ),
        shares=np.array(
            [
                [0.9328, 0.0149, 0.0167, 0.0246, 0.0111],
                [0.8026, 0.0362, 0.0362, 0.0539, 0.0711],
                [0.6732, 0.0216, 0.0328, 0.0213, 0.2511],
                [0.6724, 0.1512, 0.0233, 0.1318, 0.0213],
                [0.5980, 0.0740, 0.1075, 0.0844, 0.1361],
                [0.5482, 0.0757, 0.0302, 0.3168, 0.0291],
                [0.4609, 0.1264, 0.0527, 0.2281, 0.1318],
                [0.4382, 0.2948, 0.0194, 0.2141, 0.0334],
                [0.4352, 0.0198, 0.0158, 0.0258, 0.5034],
                [0.3984, 0.0714, 0.0320, 0.1489, 0.3494],
                [0.3270, 0.1733, 0.0325, 0.4384, 0.0288],
                [0.2089, 0.0252, 0.0111, 0.0411, 0.7136],
            ]
        ),
    ),
    at_arbitrary_pose=OutcomeMixture(
        priors=np.array([0.4854, 0.1410, 0.3403, 0.0333]),
        shares=np.array(
            [
                [0.1087, 0.0541, 0.0314, 0.2430, 0.5627],
                [0.0900, 0.0575, 0.0317, 0.5154, 0.3054],
                [0.0869, 0.0232, 0.0174, 0.0690, 0.8035],
                [0.0410, 0.0370, 0.0202, 0.8248, 0.0770],
            ]
        ),
    ),
    telling_share=0.192,
)

LEAD_MODEL = LeadModel(
    scores=np.array([2.56, 0.06, -1.41, -1.42, -1.00]),
    noise=7.51,
    per_lead=10.33,
    per_missed=-1.22,
    per_through=-1.18,
    offset=-6.92,
)
