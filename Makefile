# Each target sets up what it needs, with only Python 3.11+ and make on the machine.
PYTHON ?= python3
UV := .venv-uv/bin/uv
INSTALL := $(UV) pip install --quiet --compile-bytecode --constraints requirements.lock

.PHONY: demo test test-swift lint lint-c lint-js lint-python docs site coverage benchmark lock

demo: .venv/base-installed
	.venv/bin/apnea-edge demo

# Hundreds of tests start the command, which must not compile its source each time. Many others
# wait for a sensor or a browser, so three workers suit two cores.
test: .venv/all-installed
	PYTHONDONTWRITEBYTECODE= .venv/bin/pytest -q -rs --numprocesses 3 --dist loadfile $(TESTS)

# Swift is too large for CI. Where there is none, Debian's is unpacked here.
test-swift: .venv/all-installed
	command -v swift >/dev/null || tools/swift-root.sh .swift
	PATH="$$PATH:$(CURDIR)/.swift/bin" .venv/bin/pytest -q -rs tests/converters/swift/with_swift.py

lint: lint-python lint-js lint-c

lint-c: .venv/all-installed
	.venv/bin/python tools/tidy.py

lint-js: node_modules/.package-lock.json
	npm run --silent lint

# mypy does not follow the folder mapping in pyproject.toml, so it checks the unpacked wheel.
lint-python: .venv/all-installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	rm -rf build
	$(UV) build --quiet --wheel --python .venv --out-dir build/wheel
	.venv/bin/python -m zipfile -e build/wheel/*.whl build/unpacked
	cd build/unpacked && ../../.venv/bin/mypy --config-file ../../pyproject.toml apnea_edge
	rm -rf build

docs: .venv/base-installed
	.venv/bin/python docs/tools/write_reference.py

site: .venv/all-installed
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build --quiet

coverage: .venv/all-installed
	.venv/bin/python tools/branch_coverage.py

benchmark: .venv/all-installed
	.venv/bin/python benchmarks/run.py

lock: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate --output-file requirements.lock pyproject.toml

node_modules/.package-lock.json: package-lock.json
	npm ci --silent --no-audit --no-fund

$(UV):
	$(PYTHON) -m venv .venv-uv
	.venv-uv/bin/pip install --quiet uv

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/base-installed: pyproject.toml requirements.lock | $(UV) .venv/pyvenv.cfg
	$(INSTALL) --python .venv --editable .
	touch $@

.venv/all-installed: pyproject.toml requirements.lock | $(UV) .venv/pyvenv.cfg
	$(INSTALL) --python .venv --editable ".[compiler,mqtt,npu,serve,onnx,sensors,site,wfdb,train,dev]"
	touch $@ .venv/base-installed
