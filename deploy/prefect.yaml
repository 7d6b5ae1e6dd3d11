# From the checkout:  prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
# MASSDIST_CHECKOUT and MASSDIST_CONFIG are read at that moment. See docs/clusters.md.
# Give no deployment a concurrency_limit: Prefect ends a run that holds one when its server
# restarts. The run folder's own lock keeps runs apart.
name: massdist

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $MASSDIST_CHECKOUT }}"

definitions:
  pool: &pool
    name: massdist
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"

deployments:
  - name: nightly
    entrypoint: flows/survey.py:survey
    parameters:
      config: "{{ $MASSDIST_CONFIG }}"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/snr_sweep.py:snr_sweep
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/locations.py:locations
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/calibration.py:calibration
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/mocks.py:mocks
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/constrain.py:constrain
    work_pool: *pool
