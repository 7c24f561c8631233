# critical: fills are not being booked, or are lost. warning: it can wait for working hours.
groups:
  - name: fairfill
    rules:
      - alert: FairfillDown
        expr: absent(up{job="fairfill"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance of fairfill answers."
          runbook: docs/reference/runbook.md#fairfilldown

      - alert: FairfillInstanceDown
        expr: up{job="fairfill"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: docs/reference/runbook.md#fairfillinstancedown

      - alert: FairfillRestarting
        expr: changes(process_start_time_seconds{job="fairfill"}[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          runbook: docs/reference/runbook.md#fairfillrestarting

      - alert: FairfillNotReady
        expr: fairfill_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not working; its /readyz says why."
          runbook: docs/reference/runbook.md#fairfillnotready

      - alert: FairfillPartitionsUnowned
        expr: sum by (job) (fairfill_assigned_partitions) < max by (job) (fairfill_input_partitions)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Some partitions belong to no instance that answers."
          runbook: docs/reference/runbook.md#fairfillpartitionsunowned

      - alert: FairfillStalled
        expr: |
          sum by (job, instance) (fairfill_input_lag_records) > 0
          and on (job, instance) rate(fairfill_transactions_total{result="committed"}[2m]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has input waiting and commits nothing."
          runbook: docs/reference/runbook.md#fairfillstalled

      # A busy instance hides one stuck partition from the rule above.
      - alert: FairfillPartitionStalled
        expr: fairfill_input_stalled_seconds > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A partition of {{ $labels.instance }} has input waiting and does not move."
          runbook: docs/reference/runbook.md#fairfillpartitionstalled

      - alert: FairfillFallingBehind
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (rate(fairfill_input_to_commit_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes more than 5 s over some of its input."
          runbook: docs/reference/runbook.md#fairfillfallingbehind

      - alert: FairfillTransactionsFailing
        expr: sum by (job, instance) (increase(fairfill_transactions_total{result!="committed"}[10m])) > 5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails to commit again and again."
          runbook: docs/reference/runbook.md#fairfilltransactionsfailing

      - alert: FairfillRebalancing
        expr: sum by (job, instance) (increase(fairfill_rebalances_total{event="assigned"}[15m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The partitions of {{ $labels.instance }} keep moving."
          runbook: docs/reference/runbook.md#fairfillrebalancing

      - alert: FairfillRegistryUnavailable
        expr: rate(fairfill_registry_failures_total[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is waiting for the schema registry."
          runbook: docs/reference/runbook.md#fairfillregistryunavailable

      # The second half catches what a new process counts before it is first scraped.
      - alert: FairfillInputLost
        expr: |
          increase(fairfill_input_gaps_total[1h]) > 0
          or (fairfill_input_gaps_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600)
        labels: {severity: critical}
        annotations:
          summary: "Kafka deleted input before {{ $labels.instance }} read it."
          runbook: docs/reference/runbook.md#fairfillinputlost

      - alert: FairfillDeadLetters
        expr: |
          increase(fairfill_dead_letters_total[15m]) > 0
          or (fairfill_dead_letters_total > 0 and on (job, instance) time() - process_start_time_seconds < 900)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} set records aside as {{ $labels.reason }}."
          runbook: docs/reference/runbook.md#fairfilldeadletters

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
          runbook: docs/reference/runbook.md#fairfillallocationrejected

      # A deployment that has no bridge has no such job, and so no alert.
      - alert: FairfillBridgeDown
        expr: max by (job) (up{job="fairfill-fix"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance of the FIX bridge answers."
          runbook: docs/reference/runbook.md#fairfillbridgedown

      - alert: FairfillBlocksFailed
        expr: sum by (job) (fairfill_failed_blocks) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A bug is holding blocks back."
          runbook: docs/reference/runbook.md#fairfillblocksfailed

      - alert: FairfillFillsUnallocated
        expr: sum by (job) (fairfill_unallocated_blocks) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Some fills have no order to take them."
          runbook: docs/reference/runbook.md#fairfillfillsunallocated

      - alert: FairfillBlocksOverdue
        expr: sum by (job) (fairfill_overdue_blocks) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Some blocks have gone quiet with fills unbooked."
          runbook: docs/reference/runbook.md#fairfillblocksoverdue

      - alert: FairfillUnbookedAfterCutOff
        expr: sum by (job) (fairfill_past_cut_off_blocks) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The cut-off has passed, and some fills are still not booked."
          runbook: docs/reference/runbook.md#fairfillunbookedaftercutoff

      # Only best-fit aims at the bound, and a few blocks are no trend.
      - alert: FairfillFarFromBound
        expr: |
          sum by (job) (increase(fairfill_solve_gap_ratio_bucket{method="best-fit", effort="full", le="0.0001"}[1h]))
          / (sum by (job) (increase(fairfill_solve_gap_ratio_count{method="best-fit", effort="full"}[1h])) >= 20)
          < 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of final blocks are more than a basis point from their bound."
          runbook: docs/reference/runbook.md#fairfillfarfrombound
