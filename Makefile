PYTHON ?= python3
BIN := .venv/bin
# The newest that Grain has wheels for.
NEWEST_PYTHON ?= python3.14
CUDA_PYTHON ?= python3.12
# What depends most on the versions of JAX, Orbax, Pillow and the other libraries.
SHORT_TESTS := tests/cli/test_doctor.py::test_it_passes_here tests/compilation tests/images tests/layers tests/ops \
	tests/reports tests/shipped/test_jpeg_files.py tests/shipped/test_shipped_commands.py tests/shipped/test_shipped_pillow.py \
	tests/training/test_checkpoints.py tests/training/test_mirror.py \
	tests/training/test_run.py::test_a_stored_checkpoint_of_each_version_resumes

.PHONY: demo docs test test-machines test-tfc test-versions test-gpu-compile test-slurm test-install bench bench-gpu bench-detection

demo: .venv/installed
	$(BIN)/python train.py --config configs/lee_context.py --quick --steps 400 --workdir runs/demo-400
	$(BIN)/python evaluate.py --ckpt runs/demo-400 --against jpeg --report runs/demo-report --force

docs: .venv/installed-dev
	$(BIN)/mkdocs build

test: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder -m "not tfc and not slurm and not machines"

test-machines: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup -m machines

# The import comes first because the tests that need the library would skip without it.
test-tfc: .venv-tfc/installed
	.venv-tfc/bin/python -c "from licjax.coder import get_coder; get_coder('tfc')"
	.venv-tfc/bin/pytest -n 2 --dist loadgroup -m tfc

test-versions: .venv-lowest/installed .venv-newest/installed
	.venv-lowest/bin/pytest -n 2 --dist loadgroup $(SHORT_TESTS)
	.venv-newest/bin/pytest -n 2 --dist loadgroup $(SHORT_TESTS)

test-gpu-compile: .venv-cuda/installed
	XLA_FLAGS= JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 JAX_ENABLE_COMPILATION_CACHE=false \
		.venv-cuda/bin/pytest -n 2 tests/gpu_compile.py

test-slurm: .venv/installed-dev
	$(BIN)/pytest -m slurm tests/sweeps/test_real_slurm.py

test-install:
	$(PYTHON) tests/fresh_install.py $(ARGS)

bench: .venv/installed .venv-compressai/installed
	$(BIN)/python -m benchmarks.speed --compressai .venv-compressai/bin/python $(ARGS)

# It runs in the environment that has your GPU's extra, so it installs nothing.
bench-gpu:
	$(if $(wildcard $(BIN)/python),$(BIN)/python,$(PYTHON)) -m benchmarks.gpu $(ARGS)

bench-detection: .venv/installed .venv-detector/installed
	$(BIN)/python -m benchmarks.detection score --detector .venv-detector/bin/python $(ARGS)

.venv/bin/python .venv-tfc/bin/python .venv-lowest/bin/python .venv-compressai/bin/python .venv-detector/bin/python:
	$(PYTHON) -m venv $(@:/bin/python=)

.venv/installed: pyproject.toml | .venv/bin/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/bin/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

.venv-tfc/installed: pyproject.toml | .venv-tfc/bin/python
	.venv-tfc/bin/pip install --quiet --editable ".[tfc]" pytest "pytest-xdist>=3.8"
	touch $@

# Each dependency's "name>=version" becomes "name==version.*".
.venv-lowest/installed: pyproject.toml | .venv-lowest/bin/python
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\)".*/\1==\2.*/p' $< > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt --editable . pytest pytest-xdist
	touch $@

.venv-newest/installed: pyproject.toml
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade --upgrade-strategy eager --editable . pytest pytest-xdist
	touch $@

# XLA's plugin and NVIDIA's compiler, without the libraries that only running needs.
.venv-cuda/installed: pyproject.toml
	$(CUDA_PYTHON) -m venv .venv-cuda
	.venv-cuda/bin/pip install --quiet --editable . pytest pytest-xdist jax==0.11.2 jax-cuda13-plugin==0.11.2 \
		nvidia-cuda-nvcc nvidia-nvvm nvidia-cuda-crt nvidia-cuda-runtime
	touch $@

# CompressAI comes without its dependencies, since torchvision would bring a CUDA build of PyTorch.
.venv-compressai/installed: benchmarks/requirements.txt | .venv-compressai/bin/python
	.venv-compressai/bin/pip install --quiet --requirement $<
	.venv-compressai/bin/pip install --quiet --no-deps compressai==1.2.8
	touch $@

.venv-detector/installed: benchmarks/detector-requirements.txt | .venv-detector/bin/python
	.venv-detector/bin/pip install --quiet --requirement $<
	touch $@
