<?xml version="1.0"?>
<!-- Takes the place of Nav2's localization_launch.py:
     ros2 launch betamhe_ros nav2_localization.launch.xml map:=map.yaml params_file:=nav2_params.yaml -->
<launch>
  <arg name="map" default="" description="The occupancy grid, as in Nav2: a YAML file for map_server. Empty: as params_file says."/>
  <arg name="grid" default="$(var map)" description="Another name for map."/>
  <arg name="params_file" default="$(find-pkg-share betamhe_ros)/config/nav2.yaml"
       description="Nav2's parameter file. Its sections amcl, map_server and lifecycle_manager_localization are used."/>
  <arg name="landmarks" default="" description="Landmarks to use beside the walls, a CSV file of id,x,y. Empty: as params_file says."/>
  <arg name="namespace" default="" description="Moves every topic, TF included. One that is pushed already counts once."/>
  <arg name="use_sim_time" default="false" description="true for a bag or a simulator."/>
  <arg name="autostart" default="true" description="Whether the lifecycle manager activates both nodes at once."/>
  <arg name="log_level" default="info" description="debug, info, warn, error or fatal."/>
  <arg name="use_respawn" default="false" description="Whether a node that has died is started again."/>

  <!-- Under a namespace, the included file changes these two. -->
  <let name="nav2_own_namespace" value="$(var namespace)"/>
  <let name="nav2_moved_params_file" value="$(var params_file)"/>
  <include file="$(dirname)/nav2_namespace.py"/>

  <!-- It reads the scans itself, so it needs no lidar_node. -->
  <node pkg="betamhe_ros" exec="estimator_node" name="amcl" namespace="$(var nav2_own_namespace)" output="screen"
        respawn="$(var use_respawn)" respawn_delay="2.0"
        ros_args="--log-level $(var log_level)">
    <!-- First the file itself, where its relative paths start, and then a copy with substitutions. -->
    <param from="$(var params_file)"/>
    <param from="$(var params_file)" allow_substs="true"/>
    <param name="autostart" value="false"/>
    <param name="launch.map_file" value="$(var landmarks)" type="str"/>
    <param name="launch.use_sim_time" value="$(var use_sim_time)" type="str"/>
    <remap from="/tf" to="tf"/>
    <remap from="/tf_static" to="tf_static"/>
  </node>

  <node pkg="nav2_map_server" exec="map_server" name="map_server" namespace="$(var nav2_own_namespace)" output="screen"
        respawn="$(var use_respawn)" respawn_delay="2.0"
        ros_args="--log-level $(var log_level)" if="$(eval 'bool(r\'\'\'$(var grid)\'\'\')')">
    <param from="$(var params_file)" allow_substs="true"/>
    <param from="$(var nav2_moved_params_file)" allow_substs="true"/>
    <param name="yaml_filename" value="$(var grid)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="nav2_map_server" exec="map_server" name="map_server" namespace="$(var nav2_own_namespace)" output="screen"
        respawn="$(var use_respawn)" respawn_delay="2.0"
        ros_args="--log-level $(var log_level)" unless="$(eval 'bool(r\'\'\'$(var grid)\'\'\')')">
    <param from="$(var params_file)" allow_substs="true"/>
    <param from="$(var nav2_moved_params_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="nav2_lifecycle_manager" exec="lifecycle_manager" name="lifecycle_manager_localization"
        namespace="$(var nav2_own_namespace)" output="screen" ros_args="--log-level $(var log_level)">
    <param from="$(var params_file)" allow_substs="true"/>
    <param from="$(var nav2_moved_params_file)" allow_substs="true"/>
    <param name="autostart" value="$(var autostart)"/>
    <param name="node_names" value="[map_server, amcl]"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
