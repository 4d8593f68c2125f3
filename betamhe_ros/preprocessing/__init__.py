"""From what drivers send to clean scans and odometry. `Preprocessor.take` runs the filters."""
