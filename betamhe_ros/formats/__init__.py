"""Messages, bags, maps, parameter files and trajectories. Internal; never imports rclpy."""
