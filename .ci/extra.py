"""Print the requirements of the package, an extra or a dependency group, for `pip install -r`."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())
groups = project["project"]["optional-dependencies"] | project["dependency-groups"]
print(*(groups[sys.argv[1]] if sys.argv[1:] else project["project"]["dependencies"]), sep="\n")
