"""What sets up a vehicle at a site: mapping, calibration and tuning."""
