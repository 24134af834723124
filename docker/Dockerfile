# From the top of the project:  docker build -f docker/Dockerfile -t wavehmm .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The compiler stays in the image: forms and load kernels are compiled at run time.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev make python3 python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/wavehmm
# Ubuntu's images have a user 1000 already.
RUN PIP_NO_CACHE_DIR=1 make -C /opt/wavehmm setup \
    && useradd --uid 1000 --non-unique --no-create-home wavehmm \
    && install -d -o wavehmm /work /work/results

# Caches go to /tmp, so that any `--user` can write them.
ENV PATH=/opt/wavehmm/.venv/bin:$PATH \
    HOME=/tmp \
    LANG=C.UTF-8 \
    HYPOTHESIS_STORAGE_DIRECTORY=/tmp/hypothesis \
    PYTEST_ADDOPTS="-p no:cacheprovider"
USER wavehmm
WORKDIR /work
CMD ["mpirun", "-n", "2", "python", "-m", "wavehmm.demo"]
