"""Print the lowest version of each dependency that `pyproject.toml` allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path


def dependencies():
    return tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["dependencies"]


if __name__ == "__main__":
    for dependency in dependencies():
        name, lowest = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", dependency).groups()
        print(f"{name}=={lowest}")
