# "page": answers are missing or stale, or soon will be. "ticket": it can wait for the morning.
groups:
  - name: livepath
    rules:
      # By the average, since a daemon that keeps exiting is up for a moment each time.
      - alert: LivepathDown
        expr: avg_over_time(up{job="livepath"}[2m]) <= 0.5
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes, or keeps restarting."
          runbook_url: docs/runbook.md#down

      - alert: LivepathNotReady
        expr: max_over_time(livepath_ready[2m]) == 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has been starting for 15 minutes."
          runbook_url: docs/runbook.md#not-ready

      # A lag that stands still counts too. One that falls by a tenth in 5 minutes does not.
      - alert: LivepathLagGrowing
        expr: >-
          livepath_lag_offsets > 10000
          unless livepath_lag_offsets < 0.9 * livepath_lag_offsets offset 5m
        for: 6m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanize }} records behind, and not catching up."
          runbook_url: docs/runbook.md#lag-growing

      - alert: LivepathLogOutOfReach
        expr: avg_over_time(livepath_log_reachable[1m]) <= 0.5
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot read from Kafka, so its answers grow stale."
          runbook_url: docs/runbook.md#log-out-of-reach

      - alert: LivepathWaitingForSchema
        expr: livepath_waiting_for_schema == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} cannot get a schema from the registry, so its answers grow stale."
          runbook_url: docs/runbook.md#waiting-for-a-schema

      # The second half is for records that were rejected before the first scrape.
      - alert: LivepathRecordsRejected
        expr: >-
          increase(livepath_rejected_records_total[15m]) > 0
          or (livepath_rejected_records_total > 0 and time() - process_start_time_seconds < 900)
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has skipped records that are not valid events."
          runbook_url: docs/runbook.md#records-rejected

      - alert: LivepathRebuildsFailing
        expr: >-
          increase(livepath_rebuilds_total{result="failed"}[10m]) > 0
          unless ignoring (result) increase(livepath_rebuilds_total{result="ok"}[10m]) > 0
        for: 2m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} cannot write a new generation."
          runbook_url: docs/runbook.md#rebuilds-failing

      - alert: LivepathRebuildOverdue
        expr: livepath_rebuild_due_seconds > 3600
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has needed a rebuild for {{ $value | humanizeDuration }}."
          runbook_url: docs/runbook.md#rebuild-overdue

      - alert: LivepathIndexOff
        expr: >-
          livepath_trees_off / livepath_trees > 0.25
          or livepath_sketches_off / (livepath_vertices > 0) > 0.25
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has over a quarter of its trees or sketches switched off."
          runbook_url: docs/runbook.md#index-off

      # A rebuild writes a whole generation before it removes one.
      - alert: LivepathDiskNearlyFull
        expr: >-
          livepath_disk_free_bytes < 0.1 * livepath_disk_size_bytes
          or livepath_disk_free_bytes < 1.5 * sum without (part) (livepath_size_bytes)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanize1024 }}B left on its disk."
          runbook_url: docs/runbook.md#disk-nearly-full

      - alert: LivepathGenerationDamaged
        expr: livepath_damaged_generations_total > 0 and time() - process_start_time_seconds < 3600
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} passed over a damaged generation when it started."
          runbook_url: docs/runbook.md#generation-damaged

      - alert: LivepathQueriesSlow
        expr: >-
          histogram_quantile(0.99, sum without (rpc) (
            rate(livepath_rpc_seconds_bucket{rpc=~"Distance|Path"}[5m])
          )) > 0.1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} takes over 100 ms for more than 1% of single queries."
          runbook_url: docs/runbook.md#queries-slow

      # The other codes are the caller's mistake, or its choice.
      - alert: LivepathCallsFailing
        expr: >-
          sum without (code) (
            rate(livepath_rpc_errors_total{code=~"INTERNAL|RESOURCE_EXHAUSTED|UNAVAILABLE"}[2m])
          ) / rate(livepath_rpc_seconds_count[2m]) > 0.05
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} fails {{ $value | humanizePercentage }} of {{ $labels.rpc }} calls."
          runbook_url: docs/runbook.md#calls-failing

      - alert: LivepathCyclesUnsent
        expr: livepath_unsent_cycles > 0 and rate(livepath_sent_cycles_total[2m]) == 0
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanize }} cycles that its topic does not take."
          runbook_url: docs/runbook.md#cycles-wait

      - alert: LivepathCyclesBlockIngest
        expr: livepath_cycles_blocked == 1
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} applies no events, since it cannot store their cycles."
          runbook_url: docs/runbook.md#cycles-wait

      - alert: LivepathSearchesCutOff
        expr: increase(livepath_cut_off_searches_total[15m]) > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} cut off searches for cycles, and may have missed some."
          runbook_url: docs/runbook.md#searches-cut-off
