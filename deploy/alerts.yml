# Example Prometheus alert rules. They expect every node and sentinel to be scraped by the job
# `baton`, and group names to be unique across deployments. docs/metrics.md lists the metrics.
groups:
  - name: baton
    rules:
      - alert: BatonProcessDown
        expr: up{job="baton"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: BatonNoPrimary
        expr: max by (group) (baton_group_has_primary) == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.group }} has no primary; `baton status` says what it waits for"

      - alert: BatonGroupAtRisk
        expr: max by (group) (baton_group_survives_primary_loss) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} would not survive losing its primary"

      - alert: BatonFailedOver
        expr: time() - max by (group) (baton_group_last_failover_timestamp_seconds) < 600
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.group }} has a new primary; `baton history` says why"

      - alert: BatonSentinelCutOff
        expr: baton_sentinel_has_majority == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} reaches no majority of the sentinels"

      - alert: BatonReplicaLagging
        expr: min by (group, node) (baton_node_lag_seconds) > 10
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} of {{ $labels.group }} is {{ $value }} s behind"

      - alert: BatonDiskFailing
        expr: baton_disk_failing == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes because of its disk"

      - alert: BatonEngineStuck
        expr: baton_engine_busy_seconds > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been in one command for {{ $value }} s"

      - alert: BatonMemoryNearLimit
        expr: baton_memory_used_bytes / (baton_memory_max_bytes > 0) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses over 90% of maxmemory"

      - alert: BatonLoginsFailing
        expr: rate(baton_access_denied_total{reason="auth"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing passwords; see ACL LOG"
