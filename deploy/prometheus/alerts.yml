# critical: fills are not being booked, or are lost. warning: it can wait for working hours.
# The rules cover every job with fairfill in its name. One that ends in -fix is a FIX bridge.
# After a change here, run `make rules`.
groups:
  - name: fairfill
    rules:
      # Set `url` to the address at which your people can read the runbook. Every alert links to it.
      - record: fairfill:runbook:info
        expr: vector(1)
        labels: {url: docs/reference/runbook.md}

      # A pod that has gone leaves no `up` at all, so the jobs are remembered for a day.
      - alert: FairfillDown
        expr: |
          (
            max by (job) (max_over_time(up{job=~".*fairfill.*", job!~".*-fix"}[1d]))
            unless on (job) up{job=~".*fairfill.*"} == 1
          )
          or absent_over_time(up{job=~".*fairfill.*", job!~".*-fix"}[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance of fairfill answers."
          description: "Nothing is being booked. Read the last log line of an instance, which names the fix."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfilldown'

      - alert: FairfillInstanceDown
        expr: up{job=~".*fairfill.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: "The others have its partitions. Read its last log line, and start it again."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillinstancedown'

      # Instances are counted, since a pod comes back at another address. After a scale-down this clears in an hour.
      - alert: FairfillInstanceMissing
        expr: count by (job) (up{job=~".*fairfill.*"}) < count by (job) (up{job=~".*fairfill.*"} offset 1h)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} has fewer instances than an hour ago."
          description: "Unless it was scaled down, look for a pod that is pending or was deleted."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillinstancemissing'

      - alert: FairfillRestarting
        expr: changes(process_start_time_seconds{job=~".*fairfill.*"}[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          description: "Its last log line names the fix. If there is none, check its memory limit and its /healthz."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillrestarting'

      - alert: FairfillNotReady
        expr: fairfill_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not working; its /readyz says why."
          description: "If it is restoring, do not restart it. Otherwise check Kafka, and the instance's password."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillnotready'

      - alert: FairfillPartitionsUnowned
        expr: sum by (job) (fairfill_assigned_partitions) < max by (job) (fairfill_input_partitions)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Some partitions belong to no instance that answers."
          description: "List the members of the consumer group. Stop any that is not fairfill, and scrape the rest."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillpartitionsunowned'

      - alert: FairfillStalled
        expr: |
          sum by (job, instance) (fairfill_input_lag_records) > 0
          and on (job, instance) rate(fairfill_transactions_total{result="committed"}[2m]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has input waiting and commits nothing."
          description: "Start with any alert for the registry or for transactions. Otherwise save its log and restart it."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillstalled'

      # A busy instance hides one stuck partition from the rule above.
      - alert: FairfillPartitionStalled
        expr: fairfill_input_stalled_seconds > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A partition of {{ $labels.instance }} has input waiting and does not move."
          description: "Run `fairfill blocks`. It names the partition, the clients, and any open transaction."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillpartitionstalled'

      - alert: FairfillFallingBehind
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (rate(fairfill_input_to_commit_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes more than 5 s over some of its input."
          description: "If its lag is near zero, a producer is late. Otherwise set --conflate or add instances."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillfallingbehind'

      - alert: FairfillTransactionsFailing
        expr: sum by (job, instance) (increase(fairfill_transactions_total{result!="committed"}[10m])) > 5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails to commit again and again."
          description: "Read `cause` in its log. Look for too few in-sync replicas, or two instances with one id."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfilltransactionsfailing'

      - alert: FairfillRebalancing
        expr: sum by (job, instance) (increase(fairfill_rebalances_total{event="assigned"}[15m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The partitions of {{ $labels.instance }} keep moving."
          description: "Find the instance that restarts, or that logs `partitions lost`."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillrebalancing'

      - alert: FairfillRegistryUnavailable
        expr: rate(fairfill_registry_failures_total[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is waiting for the schema registry."
          description: "Its log line `waiting for the schema registry` has the cause. It resumes by itself."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillregistryunavailable'

      # The second half catches what a new process counts before it is first scraped.
      - alert: FairfillInputLost
        expr: |
          increase(fairfill_input_gaps_total[1h]) > 0
          or (fairfill_input_gaps_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
        labels: {severity: critical}
        annotations:
          summary: "Kafka deleted input before {{ $labels.instance }} read it."
          description: "Have the producers send everything since the service last kept up. Repeats are harmless."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillinputlost'

      - alert: FairfillDeadLetters
        expr: |
          increase(fairfill_dead_letters_total[15m]) > 0
          or (fairfill_dead_letters_total > 0 and on (job, instance) time() - process_start_time_seconds < 900)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} set records aside as {{ $labels.reason }}."
          description: "A block may lack a fill. Run `fairfill tail dead-letter --exit-at-end`, and tell the desk."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfilldeadletters'

      - alert: FairfillAllocationRejected
        expr: |
          increase(fairfill_dead_letters_total{reason="rejected"}[1h]) > 0
          or (
            fairfill_dead_letters_total{reason="rejected"} > 0
            and on (job, instance) time() - process_start_time_seconds < 3600
          )
        labels: {severity: critical}
        annotations:
          summary: "A broker has rejected an allocation, so it has not booked what fairfill did."
          description: "Tell the desk at once. `fairfill tail dead-letter --exit-at-end` has the block and the reason."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillallocationrejected'

      # The second half sees a bridge whose pods have all gone. One that was never there raises nothing.
      - alert: FairfillBridgeDown
        expr: |
          max by (job) (up{job=~".*fairfill.*-fix"}) == 0
          or (
            max by (job) (max_over_time(up{job=~".*fairfill.*-fix"}[1d])) == 1
            unless on (job) up{job=~".*fairfill.*-fix"}
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance of the FIX bridge answers."
          description: "No fills come in and no allocations go out. Check that its pods exist, and read their logs."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillbridgedown'

      - alert: FairfillBlocksFailed
        expr: sum by (job) (fairfill_failed_blocks) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Some blocks are held back, by a bug or for being too slow."
          description: "The log names each, at `a bug stopped this block` or `a block is too slow`. Others go on."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillblocksfailed'

      - alert: FairfillFillsUnallocated
        expr: sum by (job) (fairfill_unallocated_blocks) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Some fills have no order to take them."
          description: "Run `fairfill blocks`, and look for those that wait for `order` or `overfill`."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillfillsunallocated'

      - alert: FairfillBlocksOverdue
        expr: sum by (job) (fairfill_overdue_blocks) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Some blocks have gone quiet with fills unbooked."
          description: "Run `fairfill blocks` to see what each waits for."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillblocksoverdue'

      - alert: FairfillUnbookedAfterCutOff
        expr: sum by (job) (fairfill_past_cut_off_blocks) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The cut-off has passed, and some fills are still not booked."
          description: "Run `fairfill blocks`. It shows any unread input, and what each block waits for."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillunbookedaftercutoff'

      # Only best-fit aims at the bound, and a few blocks are no trend. The histogram leaves out amendments.
      - alert: FairfillFarFromBound
        expr: |
          sum by (job) (increase(fairfill_solve_gap_ratio_bucket{method="best-fit", effort="full", le="0.0001"}[1h]))
          / (sum by (job) (increase(fairfill_solve_gap_ratio_count{method="best-fit", effort="full"}[1h])) >= 20)
          < 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of final blocks are more than a basis point from their bound."
          description: "The bookings are valid, and there is nothing to restart. Tell the desk."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillfarfrombound'

      # On Kubernetes the job's times come from kube-state-metrics. Elsewhere the node exporter's textfile collector
      # reads archive.prom in the archive's folder. The last line is for a deployment that has neither.
      - alert: FairfillArchiveStale
        expr: |
          max by (namespace, cronjob) (kube_cronjob_info{cronjob=~".*fairfill-archive.*"})
            unless time() - max by (namespace, cronjob) (kube_cronjob_status_last_successful_time) < 28 * 3600
          or time() - max by (instance) (fairfill_archive_success_timestamp_seconds) > 28 * 3600
          or absent(kube_cronjob_info{cronjob=~".*fairfill-archive.*"} or fairfill_archive_success_timestamp_seconds)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The nightly archive has not succeeded for over a day, or never has."
          description: "Read the last job's log, and run `fairfill archive` before Kafka deletes what the archive lacks."
          runbook: '{{ query "fairfill:runbook:info" | first | label "url" }}#fairfillarchivestale'
