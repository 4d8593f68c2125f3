"""The part of nav2_localization.launch.xml that XML cannot say: what a namespace changes."""

import tempfile
from pathlib import Path

import yaml
from launch import LaunchDescription
from launch.actions import OpaqueFunction, RegisterEventHandler, SetLaunchConfiguration
from launch.event_handlers import OnShutdown


def generate_launch_description():
    return LaunchDescription([OpaqueFunction(function=_adapt)])


def _adapt(context):
    given = context.launch_configurations
    pushed, own = given.get("ros_namespace", "").strip("/"), given["namespace"].strip("/")
    # Up to Kilted, Nav2's bring-up pushes the namespace and also passes it.
    if f"/{pushed}".endswith(f"/{own}"):
        own = ""
    namespace = "/".join(filter(None, (pushed, own)))
    actions = [SetLaunchConfiguration("nav2_own_namespace", own)]

    # ROS gives the section `map_server` only to a node with no namespace, so Nav2 moves it too.
    file = Path(given["params_file"])
    sections = yaml.safe_load(file.read_bytes()) if namespace else None
    if isinstance(sections, dict) and "map_server" in sections:
        scratch = tempfile.TemporaryDirectory(prefix="betamhe-")
        moved = Path(scratch.name, file.name)
        section = {f"/{namespace}/map_server": sections["map_server"]}
        moved.write_text(yaml.safe_dump(section, width=2**20), encoding="utf-8")
        actions += [
            SetLaunchConfiguration("nav2_map_server_file", str(moved)),
            RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: scratch.cleanup())),
        ]
    return actions
