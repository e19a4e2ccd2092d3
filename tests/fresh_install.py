"""Runs the tutorial as written, in new environments outside the checkout: from a wheel, and from a git URL.

make test-install ARGS="--data /photos --test /kodak"

It installs the last commit. The options are the tutorial's, with absolute paths.
"""

import re
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def code_of(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run_from(route, folder, options):
    venv.create(folder / "env", with_pip=True)
    python, source = folder / "env/bin/python", f"git+{ROOT.as_uri()}"
    if route == "wheel":
        subprocess.run([python, "-m", "pip", "wheel", "--quiet", "--no-deps", source], cwd=folder, check=True)
        (source,) = folder.glob("licjax-*.whl")
    subprocess.run([python, "-m", "pip", "install", "--quiet", source], check=True)
    (folder / "tutorial.py").write_text("\n\n".join(code_of("tutorial.md")))
    started = time.monotonic()
    command = [python, "tutorial.py", *options]
    output = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
    *_, bd_rate, plot = output.splitlines()
    assert re.fullmatch(r"BD-rate .* [+-]\d+\.\d%", bd_rate), output
    assert (folder / plot.removeprefix("plot: ")).read_bytes().startswith(b"\x89PNG")
    print(f"from a {route}: {bd_rate}, in {(time.monotonic() - started) / 60:.1f} minutes", flush=True)


if __name__ == "__main__":
    for route in ("wheel", "git URL"):
        with tempfile.TemporaryDirectory() as folder:
            run_from(route, Path(folder), sys.argv[1:])
