float:
  any:
    - name: dqf
      constructor: DQF
      module: ann_benchmarks.algorithms.dqf
      docker_tag: ann-benchmarks-dqf
      base_args: ["@metric"]
      disabled: false
      run_groups:
        presets:
          arg_groups: [[{ preset: fast }, { preset: compact }]]
          args: {}
          query_args: [[10, 14, 20, 30, 45, 70, 100, 150, 250, 400, 800]]
