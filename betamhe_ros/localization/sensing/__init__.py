"""From the messages of a lidar to a view in the frame of the vehicle."""
