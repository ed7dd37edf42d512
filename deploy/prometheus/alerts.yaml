# Scrape each consumer group as one job whose name starts with "pif".
groups:
  - name: pif
    rules:
      - alert: PifDown
        expr: up{job=~"pif.*"} == 0 or absent(up{job=~"pif.*"})
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "A pif service cannot be scraped."}
      - alert: PifNoWorkerReady
        expr: sum by (job) (pif_workers_ready) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No worker is reading. Check Kafka and the log."}
      - alert: PifWorkersRestarting
        expr: sum by (job) (increase(pif_worker_restarts_total[15m])) > 2
        labels: {severity: warning}
        annotations: {summary: "Workers keep dying. The log says why."}
      - alert: PifFallingBehind
        expr: >
          sum by (job) (pif_consumer_lag_messages) > 10000
          and sum by (job) (deriv(pif_consumer_lag_messages[10m])) >= 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "The backlog is large and is not shrinking. Add workers."}
      - alert: PifSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(pif_latency_seconds_bucket[5m]))) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of messages take more than 2.5 s."}
      - alert: PifNoInput
        expr: sum by (job) (rate(pif_input_messages_total[10m])) == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "No message is arriving. Check the feed."}
      - alert: PifRejecting
        expr: sum by (job) (rate(pif_rejected_total[10m])) / sum by (job) (rate(pif_input_messages_total[10m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of messages are rejected. The rejected topic says why."}
      - alert: PifOffTheMap
        expr: >
          sum by (job) (rate(pif_fixes_total{outcome=~"off_road|outlier"}[10m]))
          / sum by (job) (rate(pif_fixes_total[10m])) > 0.3
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 30% of fixes match no road. Check the map's extent."}
      - alert: PifTrajectoriesBreaking
        expr: >
          sum by (job) (rate(pif_trajectory_ends_total{reason=~"unreachable|revised"}[10m]))
          / sum by (job) (rate(pif_fixes_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of fixes break a trajectory. Check the map's age and the model."}
      - alert: PifMisplacedKeys
        expr: sum by (job) (increase(pif_misplaced_keys_total[10m])) > 0
        labels: {severity: warning}
        annotations: {summary: "A producer partitions by another hash. Change it, or use --repartition."}
      - alert: PifStuck
        expr: sum by (job) (pif_workers_stuck) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A worker makes no progress. Its /healthz and its log say why."}
      # A loss is often found at start, when increase() would miss it: the counter's first sample is already above 0.
      # The comparison is with the last sample that exists, so that a failed scrape does not make an old loss look new.
      - alert: PifLostMessages
        expr: >
          pif_lost_messages_total > 0
          unless last_over_time(pif_lost_messages_total[1d] offset 15m) == pif_lost_messages_total
        labels: {severity: critical}
        annotations: {summary: "Messages were gone before they were read. The log says how many, and where."}
      - alert: PifLostState
        expr: >
          pif_lost_states_total > 0
          unless last_over_time(pif_lost_states_total[1d] offset 15m) == pif_lost_states_total
        labels: {severity: critical}
        annotations: {summary: "A changelog lost vehicles' state. Run pif check."}
      - alert: PifOversizedMessages
        expr: sum by (job) (increase(pif_oversized_messages_total[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "Outputs or states are too large for their topic. Raise its max.message.bytes."}
      - alert: PifRepaired
        expr: >
          pif_repairs_total > 0
          unless last_over_time(pif_repairs_total[1d] offset 15m) == pif_repairs_total
        labels: {severity: warning}
        annotations: {summary: "A local copy, a changelog or the input was damaged, and pif has recovered."}
      - alert: PifMapsDiffer
        expr: count by (job) (count by (job, map, model) (pif_map_info)) > 1
        for: 20m
        labels: {severity: warning}
        annotations: {summary: "Workers of one group have different maps or models. Restart those that have the old."}
      - alert: PifMissingPartitions
        expr: max by (job) (pif_missing_partitions) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The input has new partitions that are not read. The log has the command that mends it."}
      - alert: PifStepsNotOnTheMap
        expr: >
          sum by (job) (rate(pif_link_visits_total{outcome="not_on_map"}[10m]))
          / sum by (job) (rate(pif_link_visits_total[10m])) > 0.005
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Travel times skip over 0.5% of visits as not on the map. Use the matcher's map."}
      - alert: PifLateTraversals
        expr: sum by (job) (rate(pif_late_traversals_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Travel times keep dropping late data. Check the feed's delay and --late-seconds."}
      - alert: PifUnreadableSteps
        expr: >
          pif_unreadable_steps_total > 0
          unless last_over_time(pif_unreadable_steps_total[1d] offset 15m) == pif_unreadable_steps_total
        labels: {severity: warning}
        annotations: {summary: "Travel times skipped messages that are not steps. The log has their offsets."}
