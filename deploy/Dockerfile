# From the root of the repository: docker build -f deploy/Dockerfile -t livepath .
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/livepath \
    && /opt/livepath/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home livepath \
    && install --directory --owner livepath --group livepath /var/lib/livepath
COPY --from=build /opt/livepath /opt/livepath
# Kernels are compiled for the processor that runs them, so they belong in the volume.
ENV PATH=/opt/livepath/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/livepath/kernels \
    LIVEPATH_DATA=/var/lib/livepath/data \
    LIVEPATH_LISTEN=[::]:7433 \
    LIVEPATH_METRICS=[::]:7434
USER 10001:10001
VOLUME /var/lib/livepath
# 7435 is for LIVEPATH_HTTP=[::]:7435, which is off by default.
EXPOSE 7433 7434 7435
HEALTHCHECK --interval=10s --start-period=10m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 7434); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["livepath"]
CMD ["serve"]
