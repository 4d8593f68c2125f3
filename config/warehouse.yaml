# The paper's warehouse vehicle, with its published map and noise. These are the defaults.
# Copy this file for your own vehicle. docs/reference.md lists every parameter. The noise of the
# wheels and the time-out are comments, because they adapt to the vehicle only while they are unset.
/**:
  ros__parameters:
    # The site: landmarks, a grid or both. With neither, the warehouse's three cones are assumed.
    # A relative path starts at this file.
    # map_file: warehouse_landmarks.csv
    # grid_file: grid.yaml
    cone_radius: 0.058  # m, at the height of the beams
    max_range: 15.0  # m; landmarks further away are not looked for
    # Needed only with fewer than three landmarks, or a pattern that repeats:
    # initial_pose: [4.2, -7.4, 1.52]

    # After a restart, go on from the last pose, unless initial_pose is set. This is off by default.
    # The pose is saved under ROS's home folder, or where saved_pose_filepath says.
    initialize_at_saved_pose: true
    # Save the last minute whenever the pose is lost or jumps:
    # incident_dir: ~/incidents

    # The estimator. A measurement's weight halves at sqrt(1.39 / beta) standard deviations.
    beta: 0.1
    horizon: 3  # scans

    # Noise, as standard deviations. `betamhe calibrate` measures them.
    range_noise: 0.026  # m
    bearing_noise: 0.0106  # rad
    # forward_noise: 0.0217  # m of drift after 1 s
    # sideways_noise: 0.0217  # m
    # turn_noise: 0.0159  # rad

    # The lidar's x, y and yaw on the vehicle, if /tf_static does not give them:
    # lidar_mounting: [0.33, 0.0, 0.0]
    # The slice of a 3D lidar's cloud in which cones are looked for, in the lidar's frame:
    min_height: -0.15  # m
    max_height: 0.15  # m

    # When to stop believing
    velocity_timeout: 0.5  # s for which the last command holds
    # dead_reckoning_timeout: 3.0  # s without a landmark until the pose is lost

    # TF: map → odom where odometry comes, else map → base_link
    publish_tf: auto
    map_frame: map
    odom_frame: odom
    # base_frame: base_link  # unless it is set, base_footprint where there is no base_link
