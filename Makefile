PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test test-machines test-tfc test-slurm test-install bench bench-detection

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
	.venv-tfc/bin/pytest -n 2 --dist loadgroup --no-loadscope-reorder

test-slurm: .venv/installed-dev
	$(BIN)/pytest -m slurm tests/sweeps/test_real_slurm.py

test-install:
	$(PYTHON) tests/fresh_install.py $(ARGS)

bench: .venv/installed .venv-compressai/installed
	$(BIN)/python -m benchmarks.speed --compressai .venv-compressai/bin/python $(ARGS)

bench-detection: .venv/installed .venv-detector/installed
	$(BIN)/python -m benchmarks.detection score --detector .venv-detector/bin/python $(ARGS)

.venv/bin/python .venv-tfc/bin/python .venv-compressai/bin/python .venv-detector/bin/python:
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

# CompressAI comes without its dependencies, since torchvision would bring a CUDA build of PyTorch.
.venv-compressai/installed: benchmarks/requirements.txt | .venv-compressai/bin/python
	.venv-compressai/bin/pip install --quiet --requirement $<
	.venv-compressai/bin/pip install --quiet --no-deps compressai==1.2.8
	touch $@

.venv-detector/installed: benchmarks/detector-requirements.txt | .venv-detector/bin/python
	.venv-detector/bin/pip install --quiet --requirement $<
	touch $@
