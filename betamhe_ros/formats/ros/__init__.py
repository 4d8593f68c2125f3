"""ROS messages, read and written alike for rclpy and for bags."""
