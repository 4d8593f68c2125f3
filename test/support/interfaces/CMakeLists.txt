# Builds the definitions in msg/ and srv/ as the package NAME. generate.py puts them beside this.
cmake_minimum_required(VERSION 3.20)
project(${NAME})
configure_file(package.xml.in ${CMAKE_SOURCE_DIR}/package.xml)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(service_msgs REQUIRED)

# The wheels name include folders of the machine that built them.
foreach(package geometry_msgs std_msgs builtin_interfaces service_msgs)
  set_target_properties(${package}::${package}__rosidl_generator_py
    PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()

file(GLOB definitions RELATIVE ${CMAKE_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${NAME} ${definitions} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
