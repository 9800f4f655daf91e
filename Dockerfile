# docker build --target cpu -t rtbci .     or --target cuda
# LSL finds streams by broadcast, so run it with --network host. See docs/guides/deployment.md.
# The image is for x86-64, and an ARM host has to emulate that: pylsl's wheel for ARM has no liblsl.

FROM --platform=linux/amd64 python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY configs configs
COPY docs docs
COPY rtbci rtbci
RUN pip wheel --no-deps --no-cache-dir --wheel-dir /wheels .

FROM --platform=linux/amd64 python:3.11-slim-bookworm AS base
COPY --from=build /wheels /wheels
RUN pip install --no-cache-dir /wheels/*.whl && useradd --create-home --uid 1000 rtbci
# The package's folder is read-only to this user, so compiled kernels are kept in its home.
ENV NUMBA_CACHE_DIR=/home/rtbci/.cache/numba
WORKDIR /home/rtbci
HEALTHCHECK --start-period=90s --timeout=5s CMD ["python", "-c", "import http.client as h, sys; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/health'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["rtbci"]
CMD ["run"]

FROM base AS cuda
# The extra brings NVIDIA's CUDA libraries as wheels. The driver comes from the host, with --gpus all.
RUN pip install --no-cache-dir "$(ls /wheels/*.whl)[gpu]"
USER rtbci

FROM base AS cpu
USER rtbci
