apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: combex
spec:
  groups:
    - name: combex
      # docs/operations.md has a runbook entry for each alert.
      rules:
        - alert: CombexServiceDown
          expr: |
            max by (component) (combex_ready{component!="console"}) == 0
            or absent(combex_ready{component="gateway"})
            or absent(combex_ready{component="keeper"})
            or absent(combex_ready{component="single-clearer"})
            or absent(combex_ready{component="combo-clearer"})
            or absent(combex_ready{component="quote-publisher"})
            or absent(combex_ready{component="ledger"})
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: "No {{ $labels.component }} is ready."
        - alert: CombexPodNotReady
          expr: |
            combex_ready == 0 or up{job="combex"} == 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.pod }} is not ready, or does not answer."
        - alert: CombexStorageUnavailable
          expr: |
            min(combex_lease_age_seconds{component="keeper"}) > 15
          for: 30s
          labels: {severity: critical}
          annotations:
            summary: "JetStream has stored nothing for {{ $value | humanizeDuration }}."
        - alert: CombexNatsNodeDown
          expr: |
            kube_statefulset_status_replicas_ready{namespace="combex", statefulset="nats"} < 3
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "Only {{ $value }} of the three NATS nodes are ready."
        - alert: CombexDiskFilling
          expr: |
            kubelet_volume_stats_used_bytes{namespace="combex"}
            / kubelet_volume_stats_capacity_bytes{namespace="combex"} > 0.7
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.persistentvolumeclaim }} is {{ $value | humanizePercentage }} full."
        - alert: CombexStorageFilling
          expr: |
            max(combex_storage_used_ratio) > 0.8
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "{{ $value | humanizePercentage }} of the storage for orders is used."
        - alert: CombexStorageFull
          expr: |
            sum(increase(combex_keeper_notices_total{notice="storage_full"}[5m])) > 0
          labels: {severity: critical}
          annotations:
            summary: "Storage is full, and orders are refused."
        - alert: CombexAccountShort
          expr: |
            max(combex_short_accounts) > 0
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "{{ $value }} accounts lack collateral for their worst loss."
        - alert: CombexBookFailing
          expr: |
            sum(increase(combex_keeper_notices_total{notice="book_failed"}[5m])) > 0
          labels: {severity: critical}
          annotations:
            summary: "A keeper met an error and is reading a book again."
        - alert: CombexBooksContested
          expr: |
            sum(increase(combex_keeper_notices_total{notice="book_fenced"}[2m])) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "Two keepers keep taking a book from each other."
        - alert: CombexReportsLate
          expr: |
            max(combex_relay_lag_seconds) > 5
            or sum(increase(combex_keeper_notices_total{notice="relay_failed"}[2m])) > 2
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "Reports and fills are behind the journal."
        - alert: CombexOrdersSlow
          expr: |
            histogram_quantile(0.99, sum by (le) (rate(combex_request_seconds_bucket{verb="place"}[5m]))) > 0.25
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "One order in a hundred waits {{ $value | humanizeDuration }} for its answer."
        - alert: CombexRequestsFailing
          expr: |
            sum by (code) (rate(combex_rejections_total{code=~"internal|unavailable"}[2m])) > 0.1
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "Requests are rejected as {{ $labels.code }}."
        - alert: CombexQueueBacklog
          expr: |
            histogram_quantile(0.9, sum by (le, queue) (rate(combex_job_seconds_bucket{phase="queued"}[5m]))) > 2.5
            or (max by (queue) (combex_queue_lag) > 0
              unless sum by (queue) (rate(combex_job_seconds_count[5m])) > 0)
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "Jobs wait for a {{ $labels.queue }} clearer."
        - alert: CombexSolverFailing
          expr: |
            sum by (component) (increase(combex_solver_failures_total[15m])) > 2
          labels: {severity: warning}
          annotations:
            summary: "Solvers of the {{ $labels.component }} fail, stall or crash."
        - alert: CombexAuctionSetAside
          expr: |
            sum(increase(combex_keeper_notices_total{notice="auction_set_aside"}[15m])) > 0
          labels: {severity: critical}
          annotations:
            summary: "A market could not be cleared, and was set aside."
        - alert: CombexDeadlineGapWide
          expr: |
            sum(rate(combex_deadline_gap_ratio_sum[15m])) / sum(rate(combex_deadline_gap_ratio_count[15m])) > 0.25
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: "Auctions that meet their deadline end {{ $value | humanizePercentage }} below their bound."
        - alert: CombexProposalsWasted
          expr: |
            sum(rate(combex_keeper_notices_total{notice=~"stale_proposal|holds_aborted"}[10m]))
            > 0.25 * sum(rate(combex_auctions_total[10m]))
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: "Orders often go away before their match can commit."
