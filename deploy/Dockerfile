# From the checkout:  docker build -f deploy/Dockerfile -t massdist .
FROM python:3.13-slim

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    OPENBLAS_NUM_THREADS=1 \
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False \
    NUMBA_CACHE_DIR=/home/massdist/.cache/numba \
    MALLOC_MMAP_THRESHOLD_=33554432

WORKDIR /opt/massdist
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY massdist massdist
RUN pip install --no-cache-dir --constraint constraints.txt ".[s3]" && rm -r massdist
COPY flows flows
COPY deploy deploy

RUN useradd --create-home --uid 1000 massdist
USER massdist
CMD ["massdist", "--help"]
