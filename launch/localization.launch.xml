<?xml version="1.0"?>
<!-- Localizes a vehicle: ros2 launch betamhe_ros localization.launch.xml map:=landmarks.csv -->
<launch>
  <arg name="params_file" default="$(find-pkg-share betamhe_ros)/config/warehouse.yaml"
       description="The parameters of both nodes."/>
  <arg name="map" default="" description="The landmarks, a CSV file of id,x,y. Empty: as params_file says."/>
  <arg name="grid" default="" description="An occupancy grid, the YAML file of map_server's format. With no landmark map, no cones are assumed. Empty: as params_file says."/>
  <arg name="beta" default="" description="From 0 (plain MHE) to below 1. Empty: as params_file says."/>
  <arg name="horizon" default="" description="In scans. Empty: as params_file says."/>
  <arg name="use_sim_time" default="" description="true for a bag or a simulator. Empty: as params_file says."/>
  <arg name="namespace" default="" description="Moves every topic, TF included."/>
  <arg name="shared_tf" default="false" description="Keep the global /tf in a namespace. Each vehicle then needs frame names of its own."/>
  <arg name="rviz" default="false" description="Open RViz."/>

  <let name="tf" value="tf"/>
  <let name="tf" value="/tf" if="$(var shared_tf)"/>

  <!-- A "launch." parameter wins over params_file, unless it is empty. -->
  <node pkg="betamhe_ros" exec="lidar_node" name="lidar_node" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="launch.use_sim_time" value="$(var use_sim_time)" type="str"/>
    <remap from="/tf" to="$(var tf)"/>
    <remap from="/tf_static" to="$(var tf)_static"/>
  </node>

  <node pkg="betamhe_ros" exec="estimator_node" name="estimator_node" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="launch.map_file" value="$(var map)" type="str"/>
    <param name="launch.grid_file" value="$(var grid)" type="str"/>
    <param name="launch.beta" value="$(var beta)" type="str"/>
    <param name="launch.horizon" value="$(var horizon)" type="str"/>
    <param name="launch.use_sim_time" value="$(var use_sim_time)" type="str"/>
    <remap from="/tf" to="$(var tf)"/>
    <remap from="/tf_static" to="$(var tf)_static"/>
  </node>

  <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
        args="-d $(find-pkg-share betamhe_ros)/config/localization.rviz">
    <param name="use_sim_time" value="$(eval '\'$(var use_sim_time)\'.lower() == \'true\'')"/>
    <remap from="/tf" to="$(var tf)"/>
    <remap from="/tf_static" to="$(var tf)_static"/>
  </node>
</launch>
