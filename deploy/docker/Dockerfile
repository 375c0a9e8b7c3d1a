# From the top of the checkout: docker build -f deploy/docker/Dockerfile -t pumpwright .
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md deploy/constraints.txt ./
COPY models models
COPY drivers drivers
COPY service service
RUN python -m venv /opt/pumpwright \
    && /opt/pumpwright/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/pumpwright pumpwright \
    && install -d -o pumpwright -g pumpwright /var/lib/pumpwright
COPY --from=build /opt/pumpwright /opt/pumpwright
ENV PATH=/opt/pumpwright/bin:$PATH \
    NUMBA_CACHE_DIR=/var/lib/pumpwright/numba \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/pumpwright
VOLUME /var/lib/pumpwright
EXPOSE 8470
CMD ["pumpwright", "run", "/etc/pumpwright/site.toml"]
