<?xml version="1.0"?>
<!-- Plays a bag through the nodes with outliers, writes the report and shuts down:
     ros2 launch betamhe_ros replay.launch.xml bag:=my_bag beta:=0.1 -->
<launch>
  <arg name="bag" default="" description="The bag to play. Empty: the bundled simulated one."/>
  <arg name="out" default="out/replay" description="Where the results go."/>
  <arg name="rate" default="1.0" description="How many times as fast to play."/>
  <arg name="params_file" default="$(find-pkg-share betamhe_ros)/config/warehouse.yaml"
       description="The parameters of the vehicle."/>
  <arg name="map" default="" description="The landmarks, a CSV file of id,x,y. Empty: as params_file says."/>
  <arg name="grid" default="" description="An occupancy grid, the YAML file of map_server's format. With no landmark map, no cones are assumed. Empty: as params_file says."/>
  <arg name="beta" default="" description="From 0 (plain MHE) to below 1. Empty: as params_file says."/>
  <arg name="horizon" default="" description="In scans. Empty: as params_file says."/>
  <arg name="estimator" default="" description="beta-mhe, mhe, ekf, gated-ekf or ukf. Empty: as params_file says."/>
  <arg name="lidar_topic" default="" description="The bag's lidar topic, if several fit."/>
  <arg name="motion_topic" default="" description="The bag's velocity topic, if several fit."/>
  <arg name="truth_topic" default="" description="The bag's ground-truth topic, if several fit."/>
  <arg name="external_topic" default="" description="The bag's topic of external poses. Empty: none is used."/>
  <arg name="against_topic" default="" description="The bag's topic of another localizer's poses, to set beside ours."/>
  <arg name="start" default="" description="Where to start: seconds from the bag's start, or an ISO 8601 time."/>
  <arg name="end" default="" description="Where to end, in the same form as start."/>
  <arg name="align" default="" description="true: fit the ground truth's frame to the map's before scoring."/>
  <arg name="namespace" default="" description="The replay runs in replay/ below this."/>
  <arg name="domain_id" default="$(env ROS_DOMAIN_ID 77)" description="The ROS domain to play in."/>
  <arg name="use_sim_time" default="true" description="Follow the player's clock."/>
  <arg name="rviz" default="false" description="Open RViz."/>

  <arg name="outlier_probability" default="0.01" description="The chance that a range reads 20 m."/>
  <arg name="seed" default="" description="The seed of every fault."/>
  <arg name="near_miss_probability" default="" description="The chance that a range reads 0.1 to 0.5 m short."/>
  <arg name="pass_through_probability" default="" description="The chance that a cone's beams read 20 m in a scan."/>
  <arg name="legs_distance" default="" description="Legs walk this many metres in front of every cone."/>
  <arg name="push_distance" default="" description="One cone is pushed this many metres, for good."/>
  <arg name="push_time" default="" description="The second at which it is pushed."/>
  <arg name="push_landmark" default="" description="The id of the pushed cone."/>
  <arg name="hidden_duration" default="" description="All cones hide this many seconds in every fault period."/>
  <arg name="slip_speed" default="" description="A wheel spins this many m/s too fast, for 1 s in every fault period."/>
  <arg name="kidnap_distance" default="" description="The pose jumps this many metres after every fault period."/>
  <arg name="restocked_share" default="" description="The share of the grid's walls that get goods 10 to 50 cm deep."/>
  <arg name="fault_period" default="" description="In seconds."/>

  <group>
    <!-- Nothing leaves this computer, and no topic has a name that a vehicle listens to. -->
    <set_env name="ROS_AUTOMATIC_DISCOVERY_RANGE" value="LOCALHOST"/>
    <set_env name="ROS_LOCALHOST_ONLY" value="1"/>
    <set_env name="ROS_DOMAIN_ID" value="$(var domain_id)"/>
    <set_env name="SKIP_DEFAULT_XML_FILE" value="1"/>
    <!-- Each of these can name other computers, and would win over the above. -->
    <unset_env name="ROS_STATIC_PEERS"/>
    <unset_env name="ROS_DISCOVERY_SERVER"/>
    <unset_env name="ROS_SUPER_CLIENT"/>
    <unset_env name="ROS2_EASY_MODE"/>
    <unset_env name="FASTRTPS_DEFAULT_PROFILES_FILE"/>
    <unset_env name="FASTDDS_DEFAULT_PROFILES_FILE"/>
    <unset_env name="FASTDDS_ENVIRONMENT_FILE"/>
    <unset_env name="FASTDDS_BUILTIN_TRANSPORTS"/>
    <unset_env name="RMW_FASTRTPS_USE_QOS_FROM_XML"/>
    <unset_env name="CYCLONEDDS_URI"/>
    <unset_env name="ZENOH_SESSION_CONFIG_URI"/>
    <unset_env name="ZENOH_CONFIG_OVERRIDE"/>
    <let name="own" value="$(var namespace)/replay"/>

    <!-- A "launch." parameter wins over params_file, unless it is empty. -->
    <node pkg="betamhe_ros" exec="player_node" name="player_node" namespace="$(var own)" output="screen" on_exit="shutdown">
      <param from="$(var params_file)"/>
      <param name="lossless" value="true"/>
      <param name="launch.bag" value="$(var bag)" type="str"/>
      <param name="launch.rate" value="$(var rate)" type="str"/>
      <param name="launch.map_file" value="$(var map)" type="str"/>
      <param name="launch.grid_file" value="$(var grid)" type="str"/>
      <param name="launch.lidar_topic" value="$(var lidar_topic)" type="str"/>
      <param name="launch.motion_topic" value="$(var motion_topic)" type="str"/>
      <param name="launch.truth_topic" value="$(var truth_topic)" type="str"/>
      <param name="launch.external_topic" value="$(var external_topic)" type="str"/>
      <param name="launch.against_topic" value="$(var against_topic)" type="str"/>
      <param name="launch.start" value="$(var start)" type="str"/>
      <param name="launch.end" value="$(var end)" type="str"/>
      <param name="launch.seed" value="$(var seed)" type="str"/>
      <param name="launch.pass_through_probability" value="$(var pass_through_probability)" type="str"/>
      <param name="launch.legs_distance" value="$(var legs_distance)" type="str"/>
      <param name="launch.push_distance" value="$(var push_distance)" type="str"/>
      <param name="launch.push_time" value="$(var push_time)" type="str"/>
      <param name="launch.push_landmark" value="$(var push_landmark)" type="str"/>
      <param name="launch.hidden_duration" value="$(var hidden_duration)" type="str"/>
      <param name="launch.slip_speed" value="$(var slip_speed)" type="str"/>
      <param name="launch.kidnap_distance" value="$(var kidnap_distance)" type="str"/>
      <param name="launch.restocked_share" value="$(var restocked_share)" type="str"/>
      <param name="launch.fault_period" value="$(var fault_period)" type="str"/>
      <remap from="/clock" to="clock"/>
      <remap from="/tf" to="tf"/>
      <remap from="/tf_static" to="tf_static"/>
    </node>

    <node pkg="betamhe_ros" exec="lidar_node" name="lidar_node" namespace="$(var own)" output="screen" on_exit="shutdown">
      <param from="$(var params_file)"/>
      <param name="lossless" value="true"/>
      <remap from="detections" to="clean_detections"/>
      <remap from="/tf" to="tf"/>
      <remap from="/tf_static" to="tf_static"/>
      <remap from="/diagnostics" to="diagnostics"/>
    </node>

    <node pkg="betamhe_ros" exec="outlier_node" name="outlier_node" namespace="$(var own)" output="screen" on_exit="shutdown">
      <param name="lossless" value="true"/>
      <param name="launch.seed" value="$(var seed)" type="str"/>
      <param name="launch.outlier_probability" value="$(var outlier_probability)" type="str"/>
      <param name="launch.near_miss_probability" value="$(var near_miss_probability)" type="str"/>
    </node>

    <node pkg="betamhe_ros" exec="estimator_node" name="estimator_node" namespace="$(var own)" output="screen" on_exit="shutdown">
      <param from="$(var params_file)"/>
      <param name="lossless" value="true"/>
      <param name="launch.map_file" value="$(var map)" type="str"/>
      <param name="launch.grid_file" value="$(var grid)" type="str"/>
      <param name="launch.beta" value="$(var beta)" type="str"/>
      <param name="launch.horizon" value="$(var horizon)" type="str"/>
      <param name="launch.estimator" value="$(var estimator)" type="str"/>
      <param name="launch.use_sim_time" value="$(var use_sim_time)" type="str"/>
      <remap from="cmd_vel" to="replayed_cmd_vel"/>
      <remap from="/clock" to="clock"/>
      <remap from="/tf" to="tf"/>
      <remap from="/tf_static" to="tf_static"/>
      <remap from="/diagnostics" to="diagnostics"/>
    </node>

    <!-- It records every setting beside the results. -->
    <node pkg="betamhe_ros" exec="score_node" name="score_node" namespace="$(var own)" output="screen" on_exit="shutdown">
      <param from="$(var params_file)"/>
      <param name="lossless" value="true"/>
      <param name="launch.bag" value="$(var bag)" type="str"/>
      <param name="launch.lidar_topic" value="$(var lidar_topic)" type="str"/>
      <param name="launch.motion_topic" value="$(var motion_topic)" type="str"/>
      <param name="launch.truth_topic" value="$(var truth_topic)" type="str"/>
      <param name="launch.external_topic" value="$(var external_topic)" type="str"/>
      <param name="launch.against_topic" value="$(var against_topic)" type="str"/>
      <param name="launch.start" value="$(var start)" type="str"/>
      <param name="launch.end" value="$(var end)" type="str"/>
      <param name="launch.align" value="$(var align)" type="str"/>
      <param name="launch.out" value="$(var out)" type="str"/>
      <param name="launch.map_file" value="$(var map)" type="str"/>
      <param name="launch.grid_file" value="$(var grid)" type="str"/>
      <param name="launch.beta" value="$(var beta)" type="str"/>
      <param name="launch.horizon" value="$(var horizon)" type="str"/>
      <param name="launch.estimator" value="$(var estimator)" type="str"/>
      <param name="launch.seed" value="$(var seed)" type="str"/>
      <param name="launch.outlier_probability" value="$(var outlier_probability)" type="str"/>
      <param name="launch.near_miss_probability" value="$(var near_miss_probability)" type="str"/>
      <param name="launch.pass_through_probability" value="$(var pass_through_probability)" type="str"/>
      <param name="launch.legs_distance" value="$(var legs_distance)" type="str"/>
      <param name="launch.push_distance" value="$(var push_distance)" type="str"/>
      <param name="launch.push_time" value="$(var push_time)" type="str"/>
      <param name="launch.push_landmark" value="$(var push_landmark)" type="str"/>
      <param name="launch.hidden_duration" value="$(var hidden_duration)" type="str"/>
      <param name="launch.slip_speed" value="$(var slip_speed)" type="str"/>
      <param name="launch.kidnap_distance" value="$(var kidnap_distance)" type="str"/>
      <param name="launch.restocked_share" value="$(var restocked_share)" type="str"/>
      <param name="launch.fault_period" value="$(var fault_period)" type="str"/>
    </node>

    <node pkg="rviz2" exec="rviz2" namespace="$(var own)" if="$(var rviz)"
          args="-d $(find-pkg-share betamhe_ros)/config/localization.rviz">
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="/clock" to="clock"/>
      <remap from="/tf" to="tf"/>
      <remap from="/tf_static" to="tf_static"/>
    </node>
  </group>
</launch>
