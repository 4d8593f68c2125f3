# For nav2_localization.launch.xml, if you have no Nav2 parameter file yet. These are the defaults.
# Any parameter of lidar_node or estimator_node may stand here too; docs/reference.md lists them.
amcl:
  ros__parameters:
    scan_topic: scan
    map_topic: map
    global_frame_id: map
    odom_frame_id: odom
    tf_broadcast: true
    transform_tolerance: 1.0  # s
    # The vehicle finds itself on the map. Among places that look alike, give it a start:
    # set_initial_pose: true
    # initial_pose: {x: 0.0, y: 0.0, yaw: 0.0}
