# For `promtool test rules`. Each check lists every alert that fires at its time.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 30s
tests:
  - name: down or restarting again and again, but not restarted once
    interval: 30s
    input_series:
      - series: up{instance="dead", job="livepath"}
        values: 1x4 0x20
      - series: up{instance="looping", job="livepath"}
        values: 1x4 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1
      - series: up{instance="restarted", job="livepath"}
        values: 1x10 0 1x13
      - series: up{instance="another", job="node"}
        values: 0x25
    promql_expr_test:
      - expr: &firing count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="LivepathDown", instance="dead"}', value: 1}
          - {labels: '{alertname="LivepathDown", instance="looping"}', value: 1}

  - name: starting for long
    interval: 30s
    input_series:
      - series: livepath_ready{instance="stuck"}
        values: 0x40
      - series: livepath_ready{instance="slow"}
        values: 0x20 1x20
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples: []
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="LivepathNotReady", instance="stuck"}', value: 1}

  - name: a lag that grows or stands, but not one that falls, or is small or unknown
    interval: 30s
    input_series:
      - series: livepath_lag_offsets{instance="growing"}
        values: 20000+5000x40
      - series: livepath_lag_offsets{instance="stuck"}
        values: 50000x40
      - series: livepath_lag_offsets{instance="falling"}
        values: 0x4 900000-20000x36
      - series: livepath_lag_offsets{instance="small"}
        values: 100+10x40
      - series: livepath_lag_offsets{instance="unknown"}
        values: NaN NaN NaN NaN NaN NaN
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="LivepathLagGrowing", instance="growing"}', value: 1}
          - {labels: '{alertname="LivepathLagGrowing", instance="stuck"}', value: 1}

  - name: an outage until it ends, but not a moment's
    interval: 30s
    input_series:
      - series: livepath_log_reachable{instance="outage"}
        values: 1 0x10 1x10
      - series: livepath_log_reachable{instance="moment"}
        values: 1x5 0 1x15
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="LivepathLogOutOfReach", instance="outage"}', value: 1}
      - expr: *firing
        eval_time: 8m
        exp_samples: []

  - name: a wait for a schema until it ends, but not a moment's
    interval: 30s
    input_series:
      - series: livepath_waiting_for_schema{instance="outage"}
        values: 0 1x10 0x10
      - series: livepath_waiting_for_schema{instance="moment"}
        values: 0x6 1 1 0x13
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="LivepathWaitingForSchema", instance="outage"}', value: 1}
      - expr: *firing
        eval_time: 8m
        exp_samples: []

  - name: rejected records, also before the first scrape, for a quarter of an hour
    interval: 30s
    input_series:
      - series: livepath_rejected_records_total{instance="later"}
        values: 0x10 1x60
      - series: livepath_rejected_records_total{instance="early"}
        values: 3x70
      - series: process_start_time_seconds{instance="early"}
        values: 0x70
      - series: livepath_rejected_records_total{instance="none"}
        values: 0x70
      - series: process_start_time_seconds{instance="none"}
        values: 0x70
    promql_expr_test:
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="LivepathRecordsRejected", instance="later"}', value: 1}
          - {labels: '{alertname="LivepathRecordsRejected", instance="early"}', value: 1}
      - expr: *firing
        eval_time: 25m
        exp_samples: []

  - name: rebuilds that fail, until one succeeds
    interval: 30s
    input_series:
      - series: livepath_rebuilds_total{instance="a", result="failed"}
        values: 0+1x10 10x40
      - series: livepath_rebuilds_total{instance="a", result="ok"}
        values: 5x11 6x40
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="LivepathRebuildsFailing", instance="a"}', value: 1}
      - expr: *firing
        eval_time: 7m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: a rebuild that is due for an hour
    interval: 30s
    input_series:
      - series: livepath_rebuild_due_seconds{instance="a"}
        values: 3400+30x10 0x5
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="LivepathRebuildOverdue", instance="a"}', value: 1}
      - expr: *firing
        eval_time: 6m
        exp_samples: []

  - name: much of the index off, but not a little, nor in an emptied graph
    interval: 30s
    input_series:
      - series: livepath_trees_off{instance="trees"}
        values: 20x40
      - series: livepath_trees{instance="trees"}
        values: 64x40
      - series: livepath_trees_off{instance="few"}
        values: 3x40
      - series: livepath_trees{instance="few"}
        values: 64x40
      - series: livepath_sketches_off{instance="sketches"}
        values: 900x40
      - series: livepath_vertices{instance="sketches"}
        values: 1000x40
      - series: livepath_sketches_off{instance="emptied"}
        values: 9x40
      - series: livepath_vertices{instance="emptied"}
        values: 0x40
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="LivepathIndexOff", instance="trees"}', value: 1}
          - {labels: '{alertname="LivepathIndexOff", instance="sketches"}', value: 1}

  - name: under a tenth of the disk, or too little for a generation
    interval: 30s
    input_series:
      - series: livepath_disk_free_bytes{instance="tenth"}
        values: 90x20
      - series: livepath_disk_size_bytes{instance="tenth"}
        values: 1000x20
      - series: livepath_size_bytes{instance="tenth", part="graph"}
        values: 1x20
      - series: livepath_size_bytes{instance="tenth", part="trees"}
        values: 1x20
      - series: livepath_disk_free_bytes{instance="tight"}
        values: 400x20
      - series: livepath_disk_size_bytes{instance="tight"}
        values: 1000x20
      - series: livepath_size_bytes{instance="tight", part="graph"}
        values: 150x20
      - series: livepath_size_bytes{instance="tight", part="trees"}
        values: 150x20
      - series: livepath_disk_free_bytes{instance="roomy"}
        values: 400x20
      - series: livepath_disk_size_bytes{instance="roomy"}
        values: 1000x20
      - series: livepath_size_bytes{instance="roomy", part="graph"}
        values: 50x20
      - series: livepath_size_bytes{instance="roomy", part="trees"}
        values: 50x20
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="LivepathDiskNearlyFull", instance="tenth"}', value: 1}
          - {labels: '{alertname="LivepathDiskNearlyFull", instance="tight"}', value: 1}

  - name: a damaged generation, for an hour after the start
    interval: 30s
    input_series:
      - series: livepath_damaged_generations_total{instance="a"}
        values: 1x130
      - series: process_start_time_seconds{instance="a"}
        values: 0x130
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="LivepathGenerationDamaged", instance="a"}', value: 1}
      - expr: *firing
        eval_time: 62m
        exp_samples: []

  - name: slow single queries, but not slow matrices
    interval: 30s
    input_series:
      - series: livepath_rpc_seconds_bucket{instance="slow", rpc="Distance", le="0.1"}
        values: 0+90x40
      - series: livepath_rpc_seconds_bucket{instance="slow", rpc="Distance", le="1"}
        values: 0+100x40
      - series: livepath_rpc_seconds_bucket{instance="slow", rpc="Distance", le="+Inf"}
        values: 0+100x40
      - series: livepath_rpc_seconds_bucket{instance="fast", rpc="Distance", le="0.1"}
        values: 0+100x40
      - series: livepath_rpc_seconds_bucket{instance="fast", rpc="Distance", le="1"}
        values: 0+100x40
      - series: livepath_rpc_seconds_bucket{instance="fast", rpc="Distance", le="+Inf"}
        values: 0+100x40
      - series: livepath_rpc_seconds_bucket{instance="fast", rpc="Matrix", le="0.1"}
        values: 0x40
      - series: livepath_rpc_seconds_bucket{instance="fast", rpc="Matrix", le="1"}
        values: 0+100x40
      - series: livepath_rpc_seconds_bucket{instance="fast", rpc="Matrix", le="+Inf"}
        values: 0+100x40
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="LivepathQueriesSlow", instance="slow"}', value: 1}

  - name: calls that fail by the daemon's fault, but not by the caller's
    interval: 30s
    input_series:
      - series: livepath_rpc_errors_total{instance="full", rpc="Write", code="RESOURCE_EXHAUSTED"}
        values: 0+10x20
      - series: livepath_rpc_seconds_count{instance="full", rpc="Write"}
        values: 0+20x20
      - series: livepath_rpc_errors_total{instance="misused", rpc="Write", code="INVALID_ARGUMENT"}
        values: 0+10x20
      - series: livepath_rpc_seconds_count{instance="misused", rpc="Write"}
        values: 0+20x20
    promql_expr_test:
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="LivepathCallsFailing", instance="full"}', value: 1}

  - name: cycles that wait or were cut off, but not those on their way
    interval: 30s
    input_series:
      - series: livepath_unsent_cycles{instance="away"}
        values: 0+5x20
      - series: livepath_sent_cycles_total{instance="away"}
        values: 70x20
      - series: livepath_unsent_cycles{instance="busy"}
        values: 500x20
      - series: livepath_sent_cycles_total{instance="busy"}
        values: 0+9000x20
      - series: livepath_cycles_blocked{instance="full"}
        values: 0x4 1x16
      - series: livepath_cycles_blocked{instance="busy"}
        values: 0x11 1 0x8
      - series: livepath_cut_off_searches_total{instance="hubs"}
        values: 0x8 3x12
      - series: livepath_cut_off_searches_total{instance="busy"}
        values: 3x20
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="LivepathCyclesUnsent", instance="away"}', value: 1}
          - {labels: '{alertname="LivepathCyclesBlockIngest", instance="full"}', value: 1}
          - {labels: '{alertname="LivepathSearchesCutOff", instance="hubs"}', value: 1}
