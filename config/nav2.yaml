# For nav2_localization.launch.xml, if you have no Nav2 parameter file yet. All but the saved
# pose are the defaults.
# Any parameter of lidar_node or estimator_node may stand here too; docs/reference.md lists them.
amcl:
  ros__parameters:
    scan_topic: scan
    map_topic: map
    global_frame_id: map
    odom_frame_id: odom
    tf_broadcast: true
    transform_tolerance: 1.0  # s
    # After a restart, go on from the last pose. AMCL's default file is in /tmp, which a reboot
    # empties. With an empty path, the file is under ROS's home folder.
    initialize_at_saved_pose: true
    save_pose_rate: 0.5  # Hz
    saved_pose_filepath: ""
    # Save the last minute whenever the pose is lost or jumps:
    # incident_dir: ~/incidents
    # The vehicle finds itself on the map. Among places that look alike, give it a start. That wins
    # over the saved pose, so set it only for a vehicle that always starts in the same place.
    # set_initial_pose: true
    # initial_pose: {x: 0.0, y: 0.0, yaw: 0.0}
