"""Replay, faults, scores, calibration, tuning and reports. Internal; never imports rclpy."""
