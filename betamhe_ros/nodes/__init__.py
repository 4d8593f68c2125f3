"""Thin rclpy shells around the localizer and the replay. The only place that imports rclpy."""
