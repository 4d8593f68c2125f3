"""From what drivers send to clean scans and odometry."""
