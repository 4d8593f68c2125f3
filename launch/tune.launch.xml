<?xml version="1.0"?>
<!-- Chooses beta and the horizon from a bag, and writes params.yaml for the other launch files:
     ros2 launch betamhe_ros tune.launch.xml bag:=my_bag betas:=0.01,0.1,0.3 -->
<launch>
  <arg name="bag" default="$(find-pkg-share betamhe_ros)/rosbags/simulated_warehouse"
       description="The drive to tune on."/>
  <arg name="out" default="out/tune" description="Where the results go."/>
  <arg name="params_file" default="$(find-pkg-share betamhe_ros)/config/warehouse.yaml"
       description="The parameters to start from."/>
  <arg name="map" default="" description="The landmarks, a CSV file of id,x,y. Empty: as params_file says."/>
  <arg name="grid" default="" description="An occupancy grid, the YAML file of map_server's format. With no landmark map, no cones are assumed. Empty: as params_file says."/>
  <arg name="betas" default="" description="The values to try, with commas. Empty: eight from 0 to 0.5."/>
  <arg name="horizons" default="" description="The horizons to try, with commas. Empty: 1, 3 and 10."/>
  <arg name="outlier_probability" default="0.05" description="The chance that a range reads 20 m."/>
  <arg name="seed" default="" description="The seed of the outliers."/>

  <!-- The sweep needs no DDS: it drives the same objects as the nodes, many times faster. -->
  <node pkg="betamhe_ros" exec="betamhe" output="screen" on_exit="shutdown"
        args="tune $(var bag) --out=$(var out) --config=$(var params_file) --map=$(var map) --grid=$(var grid) --betas=$(var betas) --horizons=$(var horizons) --outlier-probability=$(var outlier_probability) --seed=$(var seed)"/>
</launch>
