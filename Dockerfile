ARG BASE_IMAGE=python:3.11-slim-bookworm
FROM ${BASE_IMAGE}

ENV PATH=/opt/smclab/bin:$PATH SMCLAB_HOME=/data SMCLAB_CACHE=/var/cache/smclab PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --create-home smclab \
    && install -d -o smclab /data /var/cache/smclab /var/lib/kernels /var/lib/ray-token
# KubeRay may start Ray by a login shell, and that sets PATH anew.
RUN echo 'export PATH=/opt/smclab/bin:$PATH' >/etc/profile.d/smclab.sh

# The libraries come first, so that a change to the code does not install them again.
COPY pyproject.toml constraints.txt /src/
RUN python3 -m venv /opt/smclab \
    && pip install --no-cache-dir --constraint /src/constraints.txt uv \
    && uv pip install --no-cache --compile-bytecode --python /opt/smclab/bin/python \
       --constraint /src/constraints.txt --requirements /src/pyproject.toml

# Those that your own methods import.
ARG PACKAGES=
RUN [ -z "$PACKAGES" ] || uv pip install --no-cache --compile-bytecode \
    --python /opt/smclab/bin/python --constraint /src/constraints.txt $PACKAGES

COPY . /src/
# numba knows a source file by its time, whose fractions of a second an image may drop.
RUN pip install --no-cache-dir --no-deps /src \
    && find /opt/smclab/lib/*/site-packages/smc_core -name '*.py' -exec touch -d @1000000000 {} + \
    && python -m compileall -q /opt/smclab/lib/*/site-packages/smc_core

RUN install -m 755 /src/deploy/share-kernels /opt/smclab/bin/

USER smclab
WORKDIR /home/smclab
# All the ready studies would take many minutes. Others compile when they first run.
ARG WARM=local-level
RUN python -m experiments.planning.warm $WARM && date +%s%N >/var/cache/smclab/build

CMD ["smclab", "--help"]
