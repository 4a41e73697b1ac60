groups:
  - name: floorcheck
    rules:
      # TS 22.179 asks for 95% of grants within 300 ms, and for 99% in emergency calls. With fewer than 20 grants, one
      # slow grant would miss the target.
      - alert: FloorcheckKpi1Missed
        expr: |
          sum by (instance, server, group) (rate(floorcheck_access_seconds_bucket{le="0.3"}[15m]))
            / sum by (instance, server, group) (rate(floorcheck_access_seconds_count[15m])) < 0.95
          and sum by (instance, server, group) (increase(floorcheck_access_seconds_count[15m])) >= 20
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of grants in {{ $labels.group }} on {{ $labels.server }} came within 300 ms"

      # Twice the rate of the hour before, so that a known fault at its usual rate stays quiet and a new one does not.
      - alert: FloorcheckErrorsRising
        expr: |
          sum by (instance, rule, role) (rate(floorcheck_findings_total{severity="error"}[10m]))
            > 2 * (
              sum by (instance, rule, role) (rate(floorcheck_findings_total{severity="error"}[1h] offset 10m))
              or sum by (instance, rule, role) (0 * floorcheck_findings_total{severity="error"})
            )
        labels:
          severity: warning
        annotations:
          summary: "Errors of {{ $labels.rule }} ({{ $labels.role }}) are rising"

      - alert: FloorcheckFeedStalled
        expr: increase(floorcheck_frames_total[5m]) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} reads no frames"

      - alert: FloorcheckDown
        expr: up{job="floorcheck"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"
