"""Landmark localization by β-MHE, a moving horizon estimator that outliers cannot drag."""
