NEW_ENOUGH = -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
# python3, unless it is too old and a newer one stands beside it.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do $$p $(NEW_ENOUGH) && break; p=python3; done; echo $$p)
PORT = 9092

BIN = .venv/bin
PIP = -m pip --disable-pip-version-check

define check_python
$(PYTHON) $(NEW_ENOUGH) || { \
  echo "fairfill needs Python 3.11 or later. '$(PYTHON) -V' says: $$($(PYTHON) -V 2>&1 | head -n 1)"; \
  echo "Install one, or name one: make $(MAKECMDGOALS) PYTHON=/path/to/python3.11"; exit 1; } >&2
endef

.PHONY: help demo broker quick test lint soak drill bench image connect kubernetes rules constraints clean

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "  make %-12s %s\n", $$1, $$2 }' Makefile

demo: .venv/runtime.stamp ## Play a small trading day through the service; needs only Python 3.11+
	@$(BIN)/fairfill demo $(ARGS)

broker: ## Run a throwaway Apache Kafka on loopback (PORT=9092), on Docker or else Java and Maven; ARGS='--nodes 3' runs three
	@$(check_python)
	@exec $(PYTHON) -m tools.broker --port $(PORT) $(ARGS)

quick: lint ## Run the linters and the quick tests, which need no broker, Java or browser (ARGS go to pytest)
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'not kafka and not slow' $(ARGS)

test: lint ## Run the linters and every test (ARGS go to pytest)
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/dev.stamp ## Check style, formatting, types and the layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/dev.stamp ## Strike three brokers and two instances through a million events (ARGS=--help)
	$(BIN)/python -m tests.faults $(ARGS)

drill: .venv/dev.stamp ## Lose a cluster under traffic, and fail over to its mirror; needs Java and Maven (ARGS=--help)
	$(BIN)/python -m tests.drill $(ARGS)

bench: .venv/dev.stamp ## Run the benchmarks (ARGS=--help lists their options)
	$(BIN)/python -m benchmarks.run $(ARGS)

image: .venv/dev.stamp ## Build the image with Docker or Podman, and book a day through it (ARGS=--help)
	$(BIN)/python -m tests.image $(ARGS)

connect: .venv/dev.stamp ## Keep a table in PostgreSQL with Kafka Connect's JDBC sink, and check it; needs Java, Maven and PostgreSQL
	$(BIN)/python -m tests.connect $(ARGS)

kubernetes: .venv/dev.stamp ## Apply the manifests to a real API server on loopback; needs micromamba, or kube-apiserver, kubectl and etcd
	$(BIN)/python -m tests.kubernetes

rules: ## Write the PrometheusRule again, after a change to deploy/prometheus/alerts.yml
	{ printf '%s\n' '# Written by `make rules` from deploy/prometheus/alerts.yml.' \
	    'apiVersion: monitoring.coreos.com/v1' 'kind: PrometheusRule' 'metadata:' '  name: fairfill' 'spec:'; \
	  sed 's/^./  &/' deploy/prometheus/alerts.yml; } > deploy/kubernetes/monitoring/rules.yaml

# On the oldest Python supported, since a release that suits a newer one may have dropped it.
constraints: ## Pin every dependency at its latest release in constraints.txt; needs Python 3.11
	@$(PYTHON) -V 2>&1 | grep -q ' 3\.11\.' || { echo "Pins are made on Python 3.11: make $@ PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv --clear .cache/pins
	.cache/pins/bin/python $(PIP) install --quiet --editable '.[dev]'
	echo '# Written by `make constraints`.' > .cache/pins/constraints.txt
	.cache/pins/bin/python $(PIP) freeze --exclude-editable >> .cache/pins/constraints.txt
	mv .cache/pins/constraints.txt constraints.txt
	rm -rf .cache/pins

clean: ## Remove the virtualenv, caches and build output
	rm -rf .venv .cache .hypothesis .mypy_cache .pytest_cache .ruff_cache build dist src/*.egg-info
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

# pip comes last into a virtualenv, so one left half made is made again.
$(BIN)/pip:
	@$(check_python)
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
	  echo "'$(PYTHON)' cannot make a virtualenv. On Debian or Ubuntu: apt-get install python3-venv" >&2; exit 1; }
	@$(PYTHON) -m venv .venv

.venv/runtime.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing fairfill into .venv" >&2
	@$(BIN)/python $(PIP) install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing fairfill and its development tools into .venv" >&2
	@$(BIN)/python $(PIP) install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ .venv/runtime.stamp
