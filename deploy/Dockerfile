# Build from the repository's root: docker build --file deploy/Dockerfile --tag combex:0.2.0 .
FROM python:3.11-slim-bookworm AS base
# numba keys its cache by processor. Naming one lets kernels compiled here load on any node.
ENV PATH=/opt/combex/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES="" \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1

FROM base AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/combex \
    && pip install --no-cache-dir --constraint constraints.txt . \
    && pip uninstall --yes pip setuptools \
    && rm -r /opt/combex/lib/*/site-packages/*/tests
RUN NUMBA_CACHE_DIR=/opt/combex/kernels \
    python -c "from combex.clearing import Clearer; Clearer().warm_up(combo=True)" \
    && chmod -R a+rX /opt/combex/kernels \
    && install -m 755 deploy/entrypoint.sh /opt/combex/bin/entrypoint

FROM base
COPY --from=build /opt/combex /opt/combex
ENV HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
ENTRYPOINT ["entrypoint"]
CMD ["--help"]
