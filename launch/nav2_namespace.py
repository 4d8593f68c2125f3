"""The part of nav2_localization.launch.xml that XML cannot say: what a namespace changes."""

import tempfile
from pathlib import Path

import yaml
from launch import LaunchDescription
from launch.actions import OpaqueFunction, RegisterEventHandler, SetLaunchConfiguration
from launch.event_handlers import OnShutdown

# ROS gives such a section only to a node with no namespace, so Nav2 moves it into the namespace.
_NAV2_NODES = ("map_server", "lifecycle_manager_localization")


def generate_launch_description():
    return LaunchDescription([OpaqueFunction(function=_adapt)])


def _adapt(context):
    given = context.launch_configurations
    pushed = given.get("ros_namespace", "").strip("/")
    own = given["namespace"].strip("/")
    # Up to Kilted, Nav2's bring-up pushes the namespace and also passes it.
    if f"/{pushed}".endswith(f"/{own}"):
        own = ""
    namespace = "/".join(filter(None, (pushed, own)))
    actions = [SetLaunchConfiguration("nav2_own_namespace", own)]

    file = Path(given["params_file"])
    if namespace and (sections := _moved_sections(file, namespace)):
        scratch = tempfile.TemporaryDirectory(prefix="betamhe-")
        moved = Path(scratch.name, file.name)
        moved.write_text(yaml.safe_dump(sections, width=2**20), encoding="utf-8")
        actions += [
            SetLaunchConfiguration("nav2_moved_params_file", str(moved)),
            RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: scratch.cleanup())),
        ]
    return actions


def _moved_sections(file, namespace):
    sections = yaml.safe_load(file.read_bytes())
    if not isinstance(sections, dict):
        return {}
    return {f"/{namespace}/{name}": sections[name] for name in _NAV2_NODES if name in sections}
