import os
import shutil
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="package")
def jython():
    if not shutil.which("jython"):
        pytest.skip("jython is not installed")
    command = ["jython", "-S", str(Path(__file__).with_name("topspin.jy"))]
    environment = {name: value for name, value in os.environ.items() if name != "XWINNMRHOME"}
    environment["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    environment["LC_ALL"] = "C.UTF-8"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=environment, **pipes) as process:
        yield process
