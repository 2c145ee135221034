"""Print each dependency, and each of the named extras', pinned to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [each for name in sys.argv[1:] for each in project["optional-dependencies"][name]]
for requirement in project["dependencies"] + extras:
    if not (bound := re.match(r"([^<>=]+)>=([^,;]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement} has no lower bound. Give it one.")
    print(f"{bound[1]}=={bound[2]}")
