# MASSDIST_DATA=/path/to/data POSTGRES_PASSWORD=... docker compose -f deploy/compose.yaml up --build
# The data folder holds survey.toml, with address = "tcp://scheduler:8786" under [cluster], and
# must be writable by user 1000. Services listen on Compose's private network; the host sees only
# the two web pages, on loopback.
name: massdist

x-massdist: &massdist
  image: massdist
  pull_policy: never  # the prefect service builds it for all
  restart: unless-stopped
  volumes:
    - ${MASSDIST_DATA:?name the folder that holds survey.toml}:/data

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --username, prefect]
      interval: 5s

  prefect:
    <<: *massdist
    pull_policy: build
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: prefect server start --host prefect --analytics-off
    environment:
      # In parts, since a URL would break on an @ in the password.
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD}
      PREFECT_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_UI_STATIC_DIRECTORY: /tmp/prefect-ui
    ports:
      - 127.0.0.1:4200:4200
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://prefect:4200/api/health')"]
      interval: 5s
      start_period: 2m
    depends_on:
      postgres:
        condition: service_healthy

  flows:
    <<: *massdist
    command:
      - sh
      - -c
      - >-
        prefect work-pool create massdist --type process --overwrite &&
        prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml &&
        exec prefect worker start --pool massdist
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      MASSDIST_CHECKOUT: /opt/massdist
      MASSDIST_CONFIG: /data/survey.toml
    depends_on:
      prefect:
        condition: service_healthy

  scheduler:
    <<: *massdist
    command: dask scheduler --host scheduler --dashboard-address scheduler:8787
    ports:
      - 127.0.0.1:8787:8787
    depends_on:
      - prefect

  worker:
    <<: *massdist
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit ${MASSDIST_WORKER_MEMORY:-4GB} --no-dashboard
    deploy:
      replicas: ${MASSDIST_WORKERS:-2}
    depends_on:
      - scheduler

volumes:
  postgres:
