# The warehouse vehicle and its cones, as fitted by betamhe calibrate to the three real runs.
/**:
  ros__parameters:
    initialize_at_saved_pose: true
    cone_radius: 0.058  # m
    cluster_gap: 0.15  # m
    min_points: 2
    min_height: -0.15  # m
    max_height: 0.15  # m
    estimator: "beta-mhe"
    beta: 0.1
    horizon: 3  # scans
    loss: "component"
    arrival_cost: "ekf"
    map_file: "warehouse_calibrated_landmarks.csv"
    # initial_pose: []  # m, m, rad
    max_range: 10.0  # m
    range_noise: 0.015486  # m
    bearing_noise: 0.006688  # rad
    forward_noise: 0.012821  # m/√s
    sideways_noise: 0.008777  # m/√s
    turn_noise: 0.025964  # rad/√s
    lasting_position_noise: 0.014095  # m
    lasting_heading_noise: 0.0  # rad
    lidar_mounting: [0.31439, -0.002643, 0.003332]  # m, m, rad
    lidar_upside_down: false
    lidar_delay: 0.038759  # s
    range_scale: 0.999256
    range_offset: 0.01946  # m
    speed_scale: 0.997862
    speed_bias: -0.001918  # m/s
    turn_scale: 0.937308
    turn_bias: 0.006954  # rad/s
    odometry_yaw: -0.000439  # rad
    odometry_delay: 0.066308  # s
    max_speed: 10.0  # m/s
    max_turn_rate: 10.0  # rad/s
    velocity_timeout: 0.5  # s
    # dead_reckoning_timeout: 3.0  # s
    # max_drift: 0.12  # m
    moved_distance: 0.15  # m
    map_frame: "map"
    odom_frame: "odom"
    # base_frame: "base_link"
    publish_tf: "auto"
    transform_tolerance: 0.2  # s
