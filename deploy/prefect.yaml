# From the checkout:  prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
# MASSDIST_CHECKOUT and MASSDIST_CONFIG are read at that moment. See docs/clusters.md.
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
  # A night's run that finds the last one still going is dropped; the next night catches up.
  one_at_a_time: &one_at_a_time
    limit: 1
    collision_strategy: CANCEL_NEW

deployments:
  - name: nightly
    entrypoint: flows/survey.py:survey
    parameters:
      config: "{{ $MASSDIST_CONFIG }}"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit: *one_at_a_time
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/snr_sweep.py:snr_sweep
    concurrency_limit: 1
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/locations.py:locations
    concurrency_limit: 1
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/calibration.py:calibration
    concurrency_limit: 1
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/mocks.py:mocks
    concurrency_limit: 1
    work_pool: *pool

  - name: on-demand
    entrypoint: flows/constrain.py:constrain
    concurrency_limit: 1
    work_pool: *pool
