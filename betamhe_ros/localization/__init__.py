"""From detections and velocities to a pose. Internal; knows nothing of ROS or files."""
