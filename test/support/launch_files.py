"""Reads our XML launch files without ROS's `launch`, into the commands for our own nodes."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import yaml
from support.programs import our_program

ROOT = Path(__file__).resolve().parents[2]


@dataclass
class Launched:
    executable: str
    command: list
    parameters: dict  # those that the launch file gives, beside any file's


def read_launch(name, scratch, **arguments):
    root = ElementTree.parse(ROOT / "launch" / name).getroot()
    assert arguments.keys() <= {argument.get("name") for argument in root.iter("arg")}
    values = {key: str(value) for key, value in arguments.items()}

    def expand(text):
        text = text.replace("$(find-pkg-share betamhe_ros)", str(ROOT))
        return re.sub(r"\$\(var (\w+)\)", lambda match: values[match[1]], text)

    nodes = []
    for element in root.iter():
        if expand(element.get("if", "true")) != "true":
            continue
        if element.tag == "arg":
            values.setdefault(element.get("name"), expand(element.get("default")))
        elif element.tag == "let":
            values[element.get("name")] = expand(element.get("value"))
        elif element.tag == "node" and element.get("pkg") == "betamhe_ros":
            nodes.append(_node(element, expand, Path(scratch)))
    return nodes


def _node(element, expand, scratch):
    executable, parameters = element.get("exec"), {}
    command = [our_program(executable)]
    command += [*map(expand, shlex.split(element.get("args", "").replace("$(var ", "$(var\\ ")))]
    command += ["--ros-args"]
    if name := element.get("name"):
        command += ["-r", f"__node:={name}"]
    if namespace := expand(element.get("namespace", "")):
        command += ["-r", f"__ns:=/{namespace.lstrip('/')}"]
    for child in element:
        if child.tag == "remap":
            command += ["-r", f"{child.get('from')}:={expand(child.get('to'))}"]
        elif child.get("from"):
            command += ["--params-file", expand(child.get("from"))]
        else:
            value = expand(child.get("value"))
            parameters[child.get("name")] = (
                value if child.get("type") == "str" else yaml.safe_load(value)
            )
    if parameters:
        file = scratch / f"{namespace.replace('/', '_')}_{executable}.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
        command += ["--params-file", str(file)]
    return Launched(executable, command, parameters)
