from pathlib import Path

from setuptools.config.pyprojecttoml import read_configuration

import approximants
import fastops


def test_both_packages_have_the_version_that_a_build_puts_in_the_metadata():
    project = read_configuration(Path(__file__).parents[1] / "pyproject.toml")["project"]
    assert "version" in project["dynamic"]
    assert approximants.__version__ == fastops.__version__ == project["version"]
