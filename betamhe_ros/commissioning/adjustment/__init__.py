"""The one robust fit of vehicle, landmarks and poses, which calibration and mapping share."""
