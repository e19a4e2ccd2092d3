import gc
import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

# Compilation is most of the tests' time. The cache is keyed by the compiled program, so it cannot go stale.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent.parent / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
if importlib.metadata.version("jax").startswith("0.5."):  # See `programs.RELOADS_FAITHFULLY`.
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
# Names and source lines for profilers take a third of the time of tracing.
os.environ.setdefault("FLAX_PROFILE", "false")
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "false")
# Tracing makes millions of objects that stay, which the collector's default pace walks again and again.
gc.set_threshold(200_000, 30, 30)

# These make it several times shorter. XLA aborts on a flag that it does not know, so they are tried first.
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    if subprocess.run([sys.executable, "-c", "import jax; jax.devices()"], capture_output=True).returncode:
        os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"


@pytest.fixture(autouse=True, scope="session")
def optimised_shipped_models():
    """They run a whole tile for every picture, so for them optimising takes less time than it saves."""
    from licjax.compilation import programs
    from licjax.compilation.scoped import Scoped
    from licjax.shipped import Lossless2, Photo2

    more = Scoped({})

    def compile_for(program, function, arguments, usual=programs.Program._compile):
        model = arguments[0]
        is_shipped = type(model) in (Photo2, Lossless2) and model.entropy_tile == type(model).entropy_tile
        with more({"xla_backend_optimization_level": 1} if is_shipped else {}):
            return usual(program, function, arguments)

    def options(usual=programs.compiler_options, **chosen):
        return usual(**chosen) | more.get()

    with (
        mock.patch.object(programs.Program, "_compile", compile_for),
        mock.patch.object(programs, "compiler_options", options),
    ):
        yield


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Each compiled program maps memory, and XLA crashes at Linux's usual limit of 65,530 mappings."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        import jax

        from licjax.compilation.programs import Program

        for program in (x for x in gc.get_objects() if type(x) is Program):
            program._compiled.clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(params=["jax", pytest.param("tfc", marks=pytest.mark.tfc)])
def coder_name(request):
    if request.param == "tfc":
        pytest.importorskip("tensorflow_compression_ops")
    return request.param


@pytest.fixture(scope="module")
def codec():
    import licjax  # Only after the settings above, which JAX reads when it is imported.

    return licjax.load("photo")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def licjax_cli(capsys):
    """Runs the command line in this process, and returns its status, output and lines of standard error."""
    from licjax.cli import main
    from licjax.cli.messages import COMPILING

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        output, errors = capsys.readouterr()
        # Whether a command has to compile depends on the tests before it.
        return status, output, [line for line in errors.splitlines() if not line.startswith(COMPILING)]

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of a file share fixtures and compiled programs, so by default they run in one process."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
