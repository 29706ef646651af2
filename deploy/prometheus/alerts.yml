# The first two rules expect the scrape job to be called "prli".
groups:
  - name: prli
    rules:
      - alert: PrliDown
        expr: up{job="prli"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its plant may be uncontrolled."

      - alert: PrliNotScraped
        expr: absent(up{job="prli"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The job prli has no targets, so no other alert can fire.

      - alert: PrliTripped
        expr: prli_mode{mode="tripped"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has tripped. Clear the cause, then run prli reset."

      # A loop that seeks judges staleness itself, and holds. In other modes the age must tell.
      - alert: PrliStaleReadings
        expr: |
          max without (mode) (prli_mode{mode="holding"}) == 1
          or (
            prli_reading_age_seconds > 300 + 10 * prli_interval_seconds
            unless ignoring (mode) prli_mode{mode="seeking"} == 1
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets no good readings. Check its sensor and links."

      - alert: PrliStuckAtLimit
        expr: rate(prli_at_limit_seconds_total[30m]) > 0.9
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps {{ $labels.input }} at a limit. The optimum may lie beyond."

      - alert: PrliOverruns
        expr: |
          rate(prli_missed_ticks_total[5m])
          / (rate(prli_missed_ticks_total[5m]) + rate(prli_ticks_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses {{ $value | humanizePercentage }} of its ticks."

      - alert: PrliNotSaving
        expr: increase(prli_journal_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its state and history. Check the disk."
