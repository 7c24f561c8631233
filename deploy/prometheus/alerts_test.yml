# promtool test rules alerts_test.yml. A series has one value a minute.
rule_files: [alerts.yml]
tests:
  - name: FairfillDown, one instance left is not an outage, and none is
    interval: 1m
    input_series:
      - series: up{job="fairfill", instance="a"}
        values: 1x4 0x20
      - series: up{job="fairfill", instance="b"}
        values: 1x9 0x15
    alert_rule_test:
      - {alertname: FairfillDown, eval_time: 9m, exp_alerts: []}
      - {alertname: FairfillDown, eval_time: 11m, exp_alerts: []}
      - alertname: FairfillDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: critical}
            exp_annotations: &down
              summary: No instance of fairfill answers.
              description: Nothing is being booked. Read the last log line of an instance, which names the fix.
              runbook: docs/reference/runbook.md#fairfilldown

  - name: FairfillDown, a deployment that has vanished is not hidden by its bridge or by another deployment
    interval: 1m
    input_series:
      - series: up{job="fairfill", instance="a"}
        values: 1x9 stale
      - series: up{job="fairfill-fix", instance="b"}
        values: 1x130
      - series: up{job="fairfill-staging", instance="c"}
        values: 1x130
    alert_rule_test:
      - {alertname: FairfillDown, eval_time: 9m, exp_alerts: []}
      - alertname: FairfillDown
        eval_time: 2h
        exp_alerts:
          - {exp_labels: {job: fairfill, severity: critical}, exp_annotations: *down}

  - name: FairfillDown, a service that was never scraped
    interval: 1m
    input_series:
      - series: up{job="another", instance="a"}
        values: 1x10
    alert_rule_test:
      - alertname: FairfillDown
        eval_time: 3m
        exp_alerts:
          - {exp_labels: {severity: critical}, exp_annotations: *down}

  - name: FairfillInstanceDown, a restart is let pass
    interval: 1m
    input_series:
      - series: up{job="fairfill", instance="a"}
        values: 1 0 0 1 1 0x10
    alert_rule_test:
      - {alertname: FairfillInstanceDown, eval_time: 2m, exp_alerts: []}
      - {alertname: FairfillInstanceDown, eval_time: 8m, exp_alerts: []}
      - alertname: FairfillInstanceDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: warning}
            exp_annotations:
              summary: a does not answer.
              description: The others have its partitions. Read its last log line, and start it again.
              runbook: docs/reference/runbook.md#fairfillinstancedown

  - name: FairfillInstanceMissing, a pod that has gone is news for an hour
    interval: 1m
    input_series:
      - series: up{job="fairfill-fix", instance="a"}
        values: 1x140
      - series: up{job="fairfill-fix", instance="b"}
        values: 1x69 stale
    alert_rule_test:
      - {alertname: FairfillInstanceMissing, eval_time: 75m, exp_alerts: []}
      - alertname: FairfillInstanceMissing
        eval_time: 81m
        exp_alerts:
          - exp_labels: {job: fairfill-fix, severity: warning}
            exp_annotations:
              summary: fairfill-fix has fewer instances than an hour ago.
              description: Unless it was scaled down, look for a pod that is pending or was deleted.
              runbook: docs/reference/runbook.md#fairfillinstancemissing
      - {alertname: FairfillInstanceMissing, eval_time: 131m, exp_alerts: []}

  - name: FairfillInstanceMissing, a pod that comes back at another address is let pass, after a gap or an overlap
    interval: 1m
    input_series:
      - series: up{job="fairfill", instance="a"}
        values: 1x69 stale
      - series: up{job="fairfill", instance="a-again"}
        values: _x73 1x90
      - series: up{job="fairfill", instance="b"}
        values: 1x79 stale
      - series: up{job="fairfill", instance="b-again"}
        values: _x78 1x90
    alert_rule_test:
      - {alertname: FairfillInstanceMissing, eval_time: 72m, exp_alerts: []}
      - {alertname: FairfillInstanceMissing, eval_time: 95m, exp_alerts: []}
      - {alertname: FairfillInstanceMissing, eval_time: 139m, exp_alerts: []}

  - name: FairfillRestarting, one restart is let pass
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="fairfill", instance="a"}
        values: 0x4 300x9 900 960 1020x5
    alert_rule_test:
      - {alertname: FairfillRestarting, eval_time: 10m, exp_alerts: []}
      - alertname: FairfillRestarting
        eval_time: 18m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: warning}
            exp_annotations:
              summary: a keeps restarting.
              description: Its last log line names the fix. If there is none, check its memory limit and its /healthz.
              runbook: docs/reference/runbook.md#fairfillrestarting

  - name: FairfillNotReady, a short restore is let pass
    interval: 1m
    input_series:
      - series: fairfill_ready{job="fairfill", instance="a"}
        values: 0 0 0 1 1 0x10
    alert_rule_test:
      - {alertname: FairfillNotReady, eval_time: 2m, exp_alerts: []}
      - {alertname: FairfillNotReady, eval_time: 8m, exp_alerts: []}
      - alertname: FairfillNotReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: a is not working; its /readyz says why.
              description: If it is restoring, do not restart it. Otherwise check Kafka, and the instance's password.
              runbook: docs/reference/runbook.md#fairfillnotready

  - name: FairfillPartitionsUnowned, the instances must own every partition between them
    interval: 1m
    input_series:
      - series: fairfill_input_partitions{job="fairfill", instance="a"}
        values: 12x20
      - series: fairfill_input_partitions{job="fairfill", instance="b"}
        values: 12x20
      - series: fairfill_assigned_partitions{job="fairfill", instance="a"}
        values: 6x20
      - series: fairfill_assigned_partitions{job="fairfill", instance="b"}
        values: 6x9 0x10
    alert_rule_test:
      - {alertname: FairfillPartitionsUnowned, eval_time: 9m, exp_alerts: []}
      - {alertname: FairfillPartitionsUnowned, eval_time: 12m, exp_alerts: []}
      - alertname: FairfillPartitionsUnowned
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: critical}
            exp_annotations:
              summary: Some partitions belong to no instance that answers.
              description: List the members of the consumer group. Stop any that is not fairfill, and scrape the rest.
              runbook: docs/reference/runbook.md#fairfillpartitionsunowned

  - name: FairfillStalled, neither a busy instance nor an idle one is stalled
    interval: 1m
    input_series:
      - series: fairfill_input_lag_records{job="fairfill", instance="a", topic="fills", partition="0"}
        values: 50x9 0x9 50x9
      - series: fairfill_transactions_total{job="fairfill", instance="a", result="committed"}
        values: 0+100x9 900x19
    alert_rule_test:
      - {alertname: FairfillStalled, eval_time: 9m, exp_alerts: []}
      - {alertname: FairfillStalled, eval_time: 19m, exp_alerts: []}
      - alertname: FairfillStalled
        eval_time: 23m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: a has input waiting and commits nothing.
              description: Start with any alert for the registry or for transactions. Otherwise save its log and restart it.
              runbook: docs/reference/runbook.md#fairfillstalled

  - name: FairfillPartitionStalled, a producer's transaction of a minute or two is let pass
    interval: 1m
    input_series:
      - series: fairfill_input_stalled_seconds{job="fairfill", instance="a"}
        values: 0 60 120 0 0+60x10
    alert_rule_test:
      - {alertname: FairfillPartitionStalled, eval_time: 3m, exp_alerts: []}
      - alertname: FairfillPartitionStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: A partition of a has input waiting and does not move.
              description: Run `fairfill blocks`. It names the partition, the clients, and any open transaction.
              runbook: docs/reference/runbook.md#fairfillpartitionstalled

  - name: FairfillFallingBehind, latency must stay high
    interval: 1m
    input_series:
      - series: fairfill_input_to_commit_seconds_bucket{job="fairfill", instance="a", le="1.0"}
        values: 0+100x15 1500x25
      - series: fairfill_input_to_commit_seconds_bucket{job="fairfill", instance="a", le="10.0"}
        values: 0+100x40
      - series: fairfill_input_to_commit_seconds_bucket{job="fairfill", instance="a", le="+Inf"}
        values: 0+100x40
    alert_rule_test:
      - {alertname: FairfillFallingBehind, eval_time: 15m, exp_alerts: []}
      - {alertname: FairfillFallingBehind, eval_time: 20m, exp_alerts: []}
      - alertname: FairfillFallingBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: warning}
            exp_annotations:
              summary: a takes more than 5 s over some of its input.
              description: If its lag is near zero, a producer is late. Otherwise set --conflate or add instances.
              runbook: docs/reference/runbook.md#fairfillfallingbehind

  - name: FairfillTransactionsFailing, one abort is let pass
    interval: 1m
    input_series:
      - series: fairfill_transactions_total{job="fairfill", instance="a", result="committed"}
        values: 0+100x30
      - series: fairfill_transactions_total{job="fairfill", instance="a", result="aborted"}
        values: 0x4 1x9 1+3x15
    alert_rule_test:
      - {alertname: FairfillTransactionsFailing, eval_time: 14m, exp_alerts: []}
      - alertname: FairfillTransactionsFailing
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: a fails to commit again and again.
              description: Read `cause` in its log. Look for too few in-sync replicas, or two instances with one id.
              runbook: docs/reference/runbook.md#fairfilltransactionsfailing

  - name: FairfillRebalancing, a rolling upgrade is let pass
    interval: 1m
    input_series:
      - series: fairfill_rebalances_total{job="fairfill", instance="a", event="assigned"}
        values: 0+4x4 16x25 16+2x30
    alert_rule_test:
      - {alertname: FairfillRebalancing, eval_time: 5m, exp_alerts: []}
      - {alertname: FairfillRebalancing, eval_time: 17m, exp_alerts: []}
      - {alertname: FairfillRebalancing, eval_time: 30m, exp_alerts: []}
      - alertname: FairfillRebalancing
        eval_time: 55m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: warning}
            exp_annotations:
              summary: The partitions of a keep moving.
              description: Find the instance that restarts, or that logs `partitions lost`.
              runbook: docs/reference/runbook.md#fairfillrebalancing

  - name: FairfillRegistryUnavailable, a blip is let pass
    interval: 1m
    input_series:
      - series: fairfill_registry_failures_total{job="fairfill", instance="a"}
        values: 0 0 3x8 3+60x10
    alert_rule_test:
      - {alertname: FairfillRegistryUnavailable, eval_time: 3m, exp_alerts: []}
      - {alertname: FairfillRegistryUnavailable, eval_time: 9m, exp_alerts: []}
      - alertname: FairfillRegistryUnavailable
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: a is waiting for the schema registry.
              description: Its log line `waiting for the schema registry` has the cause. It resumes by itself.
              runbook: docs/reference/runbook.md#fairfillregistryunavailable

  - name: FairfillInputLost, a gap is news for an hour
    interval: 1m
    input_series:
      - series: fairfill_input_gaps_total{job="fairfill", instance="a"}
        values: 0x69 1x80
      - series: process_start_time_seconds{job="fairfill", instance="a"}
        values: 0x150
    alert_rule_test:
      - {alertname: FairfillInputLost, eval_time: 5m, exp_alerts: []}
      - {alertname: FairfillInputLost, eval_time: 140m, exp_alerts: []}
      - alertname: FairfillInputLost
        eval_time: 71m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: Kafka deleted input before a read it.
              description: Have the producers send everything since the service last kept up. Repeats are harmless.
              runbook: docs/reference/runbook.md#fairfillinputlost

  - name: FairfillInputLost, a gap found before the first scrape counts
    interval: 1m
    input_series:
      - series: fairfill_input_gaps_total{job="fairfill", instance="a"}
        values: 1x80
      - series: process_start_time_seconds{job="fairfill", instance="a"}
        values: 0x80
    alert_rule_test:
      - {alertname: FairfillInputLost, eval_time: 70m, exp_alerts: []}
      - alertname: FairfillInputLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, severity: critical}
            exp_annotations:
              summary: Kafka deleted input before a read it.
              description: Have the producers send everything since the service last kept up. Repeats are harmless.
              runbook: docs/reference/runbook.md#fairfillinputlost

  - name: FairfillDeadLetters, a single dead letter is news
    interval: 1m
    input_series:
      - series: fairfill_dead_letters_total{job="fairfill", instance="a", reason="conflict"}
        values: 0x19 1x30
      - series: process_start_time_seconds{job="fairfill", instance="a"}
        values: 0x50
    alert_rule_test:
      - {alertname: FairfillDeadLetters, eval_time: 5m, exp_alerts: []}
      - {alertname: FairfillDeadLetters, eval_time: 40m, exp_alerts: []}
      - alertname: FairfillDeadLetters
        eval_time: 21m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, reason: conflict, severity: warning}
            exp_annotations:
              summary: a set records aside as conflict.
              description: A block may lack a fill. Run `fairfill tail dead-letter --exit-at-end`, and tell the desk.
              runbook: docs/reference/runbook.md#fairfilldeadletters

  - name: FairfillDeadLetters, a dead letter from before the first scrape counts
    interval: 1m
    input_series:
      - series: fairfill_dead_letters_total{job="fairfill", instance="a", reason="invalid"}
        values: 1x30
      - series: process_start_time_seconds{job="fairfill", instance="a"}
        values: 0x30
    alert_rule_test:
      - {alertname: FairfillDeadLetters, eval_time: 20m, exp_alerts: []}
      - alertname: FairfillDeadLetters
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: fairfill, instance: a, reason: invalid, severity: warning}
            exp_annotations:
              summary: a set records aside as invalid.
              description: A block may lack a fill. Run `fairfill tail dead-letter --exit-at-end`, and tell the desk.
              runbook: docs/reference/runbook.md#fairfilldeadletters

  - name: FairfillAllocationRejected, for a rejection and no other dead letter, even before the first scrape
    interval: 1m
    input_series:
      - series: fairfill_dead_letters_total{job="fairfill-fix", instance="a", reason="rejected"}
        values: 1x99 2x30
      - series: fairfill_dead_letters_total{job="fairfill-fix", instance="a", reason="invalid"}
        values: 0+1x130
      - series: process_start_time_seconds{job="fairfill-fix", instance="a"}
        values: 0x130
    alert_rule_test:
      - {alertname: FairfillAllocationRejected, eval_time: 70m, exp_alerts: []}
      - alertname: FairfillAllocationRejected
        eval_time: 1m
        exp_alerts: &rejected
          - exp_labels: {job: fairfill-fix, instance: a, reason: rejected, severity: critical}
            exp_annotations:
              summary: A broker has rejected an allocation, so it has not booked what fairfill did.
              description: Tell the desk at once. `fairfill tail dead-letter --exit-at-end` has the block and the reason.
              runbook: docs/reference/runbook.md#fairfillallocationrejected
      - {alertname: FairfillAllocationRejected, eval_time: 101m, exp_alerts: *rejected}

  - name: FairfillBridgeDown, once the last instance has gone
    interval: 1m
    input_series:
      - series: up{job="fairfill-fix", instance="a"}
        values: 0x20
      - series: up{job="fairfill-fix", instance="b"}
        values: 1x9 0x10
    alert_rule_test:
      - {alertname: FairfillBridgeDown, eval_time: 9m, exp_alerts: []}
      - alertname: FairfillBridgeDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: fairfill-fix, severity: critical}
            exp_annotations: &bridge-down
              summary: No instance of the FIX bridge answers.
              description: No fills come in and no allocations go out. Check that its pods exist, and read their logs.
              runbook: docs/reference/runbook.md#fairfillbridgedown

  - name: FairfillBridgeDown, a bridge whose pods have all gone is missed for a day
    interval: 1m
    input_series:
      - series: up{job="fairfill-staging-fix", instance="a"}
        values: 1x9 stale
      - series: up{job="fairfill-fix", instance="b"}
        values: 1x1460
    alert_rule_test:
      - {alertname: FairfillBridgeDown, eval_time: 11m, exp_alerts: []}
      - alertname: FairfillBridgeDown
        eval_time: 13m
        exp_alerts: &bridge-gone
          - {exp_labels: {job: fairfill-staging-fix, severity: critical}, exp_annotations: *bridge-down}
      - {alertname: FairfillBridgeDown, eval_time: 23h, exp_alerts: *bridge-gone}
      - {alertname: FairfillBridgeDown, eval_time: 24h15m, exp_alerts: []}

  - name: FairfillBridgeDown, nobody is paged who has no bridge, even if one was once listed by mistake
    interval: 1m
    input_series:
      - series: up{job="fairfill", instance="a"}
        values: 1x30
      - series: up{job="fairfill-fix", instance="fix-bridge:9466"}
        values: 0x4 stale
    alert_rule_test:
      - {alertname: FairfillBridgeDown, eval_time: 20m, exp_alerts: []}

  - name: FairfillBlocksFailed, one block is enough
    interval: 1m
    input_series:
      - series: fairfill_failed_blocks{job="fairfill", instance="a"}
        values: 0x4 1x5
    alert_rule_test:
      - {alertname: FairfillBlocksFailed, eval_time: 4m, exp_alerts: []}
      - alertname: FairfillBlocksFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: critical}
            exp_annotations:
              summary: Some blocks are held back, by a bug or for being too slow.
              description: The log names each, at `a bug stopped this block` or `a block is too slow`. Others go on.
              runbook: docs/reference/runbook.md#fairfillblocksfailed

  - name: FairfillFillsUnallocated, a fill may outrun its order for a while
    interval: 1m
    input_series:
      - series: fairfill_unallocated_blocks{job="fairfill", instance="a"}
        values: 1x4 0 1x20
    alert_rule_test:
      - {alertname: FairfillFillsUnallocated, eval_time: 4m, exp_alerts: []}
      - {alertname: FairfillFillsUnallocated, eval_time: 18m, exp_alerts: []}
      - alertname: FairfillFillsUnallocated
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: warning}
            exp_annotations:
              summary: Some fills have no order to take them.
              description: Run `fairfill blocks`, and look for those that wait for `order` or `overfill`.
              runbook: docs/reference/runbook.md#fairfillfillsunallocated

  - name: FairfillBlocksOverdue, one block is enough
    interval: 1m
    input_series:
      - series: fairfill_overdue_blocks{job="fairfill", instance="a"}
        values: 0x9 1x10
    alert_rule_test:
      - {alertname: FairfillBlocksOverdue, eval_time: 9m, exp_alerts: []}
      - alertname: FairfillBlocksOverdue
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: warning}
            exp_annotations:
              summary: Some blocks have gone quiet with fills unbooked.
              description: Run `fairfill blocks` to see what each waits for.
              runbook: docs/reference/runbook.md#fairfillblocksoverdue

  - name: FairfillUnbookedAfterCutOff, not for the blocks that the cut-off closes
    interval: 1m
    input_series:
      - series: fairfill_past_cut_off_blocks{job="fairfill", instance="a"}
        values: 40 40 0x17 1x15
    alert_rule_test:
      - {alertname: FairfillUnbookedAfterCutOff, eval_time: 1m, exp_alerts: []}
      - {alertname: FairfillUnbookedAfterCutOff, eval_time: 28m, exp_alerts: []}
      - alertname: FairfillUnbookedAfterCutOff
        eval_time: 31m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: critical}
            exp_annotations:
              summary: The cut-off has passed, and some fills are still not booked.
              description: Run `fairfill blocks`. It shows any unread input, and what each block waits for.
              runbook: docs/reference/runbook.md#fairfillunbookedaftercutoff

  - name: FairfillFarFromBound, only final best-fit blocks count
    interval: 1m
    input_series:
      - series: fairfill_solve_gap_ratio_bucket{job="fairfill", instance="a", method="best-fit", effort="full", le="0.0001"}
        values: 0+10x30 300x40
      - series: fairfill_solve_gap_ratio_count{job="fairfill", instance="a", method="best-fit", effort="full"}
        values: 0+10x70
      - series: fairfill_solve_gap_ratio_count{job="fairfill", instance="a", method="best-fit", effort="quick"}
        values: 0+500x70
      - series: fairfill_solve_gap_ratio_count{job="fairfill", instance="a", method="price", effort="full"}
        values: 0+500x70
    alert_rule_test:
      - {alertname: FairfillFarFromBound, eval_time: 30m, exp_alerts: []}
      - alertname: FairfillFarFromBound
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: fairfill, severity: warning}
            exp_annotations:
              summary: Over a tenth of final blocks are more than a basis point from their bound.
              description: The bookings are valid, and there is nothing to restart. Tell the desk.
              runbook: docs/reference/runbook.md#fairfillfarfrombound

  - name: FairfillFarFromBound, a few blocks are let pass
    interval: 1m
    input_series:
      - series: fairfill_solve_gap_ratio_bucket{job="fairfill", instance="a", method="best-fit", effort="full", le="0.0001"}
        values: 0x70
      - series: fairfill_solve_gap_ratio_count{job="fairfill", instance="a", method="best-fit", effort="full"}
        values: 0x9 3x60
    alert_rule_test:
      - {alertname: FairfillFarFromBound, eval_time: 60m, exp_alerts: []}

  # A test starts at time 0, so -97200 is 27 hours before it.
  - name: FairfillArchiveStale, a job that misses a night, beside one that does not
    interval: 5m
    input_series:
      - series: kube_cronjob_info{namespace="desk", cronjob="fairfill-archive", schedule="30 2 * * *"}
        values: 1x30
      - series: kube_cronjob_status_last_successful_time{namespace="desk", cronjob="fairfill-archive"}
        values: -97200x30
      - series: kube_cronjob_info{namespace="desk", cronjob="fairfill-archive-staging"}
        values: 1x30
      - series: kube_cronjob_status_last_successful_time{namespace="desk", cronjob="fairfill-archive-staging"}
        values: -97200x3 1200x26
    alert_rule_test:
      - {alertname: FairfillArchiveStale, eval_time: 110m, exp_alerts: []}
      - alertname: FairfillArchiveStale
        eval_time: 130m
        exp_alerts:
          - exp_labels: {namespace: desk, cronjob: fairfill-archive, severity: warning}
            exp_annotations: &archive_stale
              summary: The nightly archive has not succeeded for over a day, or never has.
              description: Read the last job's log, and run `fairfill archive` before Kafka deletes what the archive lacks.
              runbook: docs/reference/runbook.md#fairfillarchivestale

  - name: FairfillArchiveStale, a job that has never succeeded, beside an archive outside Kubernetes that stops
    interval: 5m
    input_series:
      - series: kube_cronjob_info{namespace="desk", cronjob="fairfill-archive"}
        values: 1x30
      - series: fairfill_archive_success_timestamp_seconds{job="node", instance="a"}
        values: -97200x30
    alert_rule_test:
      - alertname: FairfillArchiveStale
        eval_time: 70m
        exp_alerts:
          - {exp_labels: {namespace: desk, cronjob: fairfill-archive, severity: warning}, exp_annotations: *archive_stale}
      - alertname: FairfillArchiveStale
        eval_time: 130m
        exp_alerts:
          - {exp_labels: {namespace: desk, cronjob: fairfill-archive, severity: warning}, exp_annotations: *archive_stale}
          - {exp_labels: {instance: a, severity: warning}, exp_annotations: *archive_stale}

  - name: FairfillArchiveStale, no archive at all until the first is written
    interval: 5m
    input_series:
      - series: fairfill_archive_success_timestamp_seconds{job="node", instance="a"}
        values: _x24 7200x12
    alert_rule_test:
      - alertname: FairfillArchiveStale
        eval_time: 90m
        exp_alerts:
          - {exp_labels: {severity: warning}, exp_annotations: *archive_stale}
      - {alertname: FairfillArchiveStale, eval_time: 150m, exp_alerts: []}
