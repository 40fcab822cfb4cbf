FROM python:3.11-slim-bookworm AS build

WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY config config
COPY migrations migrations
COPY dosenode dosenode
RUN python -m venv /opt/dosenode \
    && /opt/dosenode/bin/pip install --no-cache-dir --constraint constraints.txt .


FROM python:3.11-slim-bookworm

COPY --from=build /opt/dosenode /opt/dosenode
# Kernels are cached for one kind of processor. A generic one keeps the cache valid on every host.
ENV PATH=/opt/dosenode/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/dosenode \
    NUMBA_CPU_NAME=generic \
    MPLCONFIGDIR=/var/cache/dosenode
RUN useradd --system --uid 10001 --user-group --no-create-home --home-dir /data dosenode \
    && install --directory --owner dosenode --group dosenode --mode 700 /data /var/cache/dosenode

USER dosenode
WORKDIR /data
# Compiles the kernels by using them, and fails the build if they give wrong answers.
RUN cd "$(mktemp --directory)" && dosenode selftest && dosenode demo && rm -r "$PWD"

ENV DOSENODE_NODE__HOST=0.0.0.0 \
    DOSENODE_NODE__DATA_DIR=/data
VOLUME /data
EXPOSE 11112 8112
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8112/healthz', timeout=8)"]
ENTRYPOINT ["dosenode"]
CMD ["serve"]
