# `python deployments/production.py` deploys these. For a server and worker of your own, run from the project's folder:
#   prefect --no-prompt deploy --prefect-file deployments/prefect.yaml --all
# There is no `pull` section, so runs start in the folder that you deploy from, and relative paths start there too.
# Without a `store` parameter a run publishes to its worker's CALIB_STORE, or else to ./calib-store.
name: calib-tasks

deployments:
  - name: monthly
    description: The rotating panel, on the first of each month, which is its period. By hand, give the variable `period`.
    entrypoint: calib_tasks.flow.weighting_flow
    parameters:
      recipe: flows/waves/monthly.yaml
    work_pool: {name: calib}
    concurrency_limit: 1
    schedules:
      - {slug: monthly, cron: "0 6 1 * *", timezone: Europe/London, active: false}

  - name: on-demand
    description: Any recipe, started by hand. Always publishes, if the gates pass.
    entrypoint: calib_tasks.flow.weighting_flow
    parameters:
      recipe: flows/labour_force/recipe.yaml
    work_pool: {name: calib}

  - name: drafts
    description: Approves or rejects a pending draft. The run that left the draft links to this form, filled in.
    entrypoint: calib_tasks.flow.approval_flow
    work_pool: {name: calib}

  - name: simulation
    description: Bias, error and coverage of a study's recipes over repeated samples.
    entrypoint: calib_tasks.flow.simulation_flow
    parameters:
      study: flows/studies/lundstrom-sarndal.yaml
      repetitions: 200
    work_pool: {name: calib}
