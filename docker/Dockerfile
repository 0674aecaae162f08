# From the top of the checkout:  docker build -f docker/Dockerfile -t eit-fenicsx .
# BASE is a Debian-like x86_64 image whose python3 is 3.12 or later.
ARG BASE=docker.io/library/debian:trixie-slim

# The C compiler stays in the image: forms and kernels are compiled on first use.
FROM ${BASE} AS system
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates gcc libc6-dev libpython3-dev python3-venv \
        libgl1 libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv \
    && install -d -m 1777 /data
ENV PATH=/opt/venv/bin:$PATH

# The cache mount saves compiling again when a pin other than MPI's changes.
FROM system AS adios
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends g++
COPY constraints.txt scripts/build-adios.sh scripts/adios-mpi4py.cmake /build/
RUN --mount=type=cache,id=eit-fenicsx-adios,target=/cache \
    pip install --no-cache-dir --constraint /build/constraints.txt mpich mpi4py \
    && wheel=$(EIT_FENICSX_CACHE=/cache /build/build-adios.sh python) \
    && install -D -t /wheels "$wheel"

FROM system AS dependencies
COPY pyproject.toml constraints.txt /build/
COPY scripts/requirements.py /build/scripts/
# A copy, because Buildah mounts nothing from a stage that came from its cache.
COPY --from=adios /wheels /wheels
RUN python /build/scripts/requirements.py > /build/requirements.txt \
    && pip install --no-cache-dir --constraint /build/constraints.txt \
        --requirement /build/requirements.txt packaging \
    && pip install --no-cache-dir --constraint /build/constraints.txt \
        --no-deps /wheels/*.whl adios4dolfinx

FROM dependencies
# Matplotlib warns on every run when it cannot write to the home folder.
ENV MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /data
CMD ["eit-fenicsx"]
COPY . /source
RUN pip install --no-cache-dir --no-deps /source && rm -r /source
USER 1000:1000
