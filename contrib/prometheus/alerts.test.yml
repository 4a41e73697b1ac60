# promtool test rules alerts.test.yml
rule_files:
  - alerts.yml

tests:
  - name: KPI 1 is missed at 90%, and not at 96% or on a few grants
    interval: 1m
    input_series:
      - { series: 'floorcheck_access_seconds_count{instance="a",server="s",group="slow"}', values: 0+10x30 }
      - { series: 'floorcheck_access_seconds_bucket{instance="a",server="s",group="slow",le="0.3"}', values: 0+9x30 }
      - { series: 'floorcheck_access_seconds_count{instance="a",server="s",group="quick"}', values: 0+25x30 }
      - { series: 'floorcheck_access_seconds_bucket{instance="a",server="s",group="quick",le="0.3"}', values: 0+24x30 }
      - { series: 'floorcheck_access_seconds_count{instance="a",server="s",group="few"}', values: 0+1x30 }
      - { series: 'floorcheck_access_seconds_bucket{instance="a",server="s",group="few",le="0.3"}', values: 0x30 }
    alert_rule_test:
      - { eval_time: 4m, alertname: FloorcheckKpi1Missed }
      - eval_time: 25m
        alertname: FloorcheckKpi1Missed
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, server: s, group: slow }
            exp_annotations: { summary: Only 90% of grants in slow on s came within 300 ms }

  - name: A first error and a surge are a rise, and a steady fault and warnings are not
    interval: 1m
    input_series:
      - series: 'floorcheck_findings_total{instance="a",rule="double-grant",role="server",severity="error"}'
        values: 0x85 1x30
      - series: 'floorcheck_findings_total{instance="a",rule="missing-ack",role="participant",severity="error"}'
        values: 0+1x80 85+5x9 131+1x30
      - series: 'floorcheck_findings_total{instance="a",rule="wrong-cause",role="server",severity="error"}'
        values: 0+3x120
      - series: 'floorcheck_findings_total{instance="a",rule="missing-taken",role="server",severity="warning"}'
        values: 0x80 0+9x40
    alert_rule_test:
      - { eval_time: 79m, alertname: FloorcheckErrorsRising }
      - eval_time: 90m
        alertname: FloorcheckErrorsRising
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, rule: double-grant, role: server }
            exp_annotations: { summary: Errors of double-grant (server) are rising }
          - exp_labels: { severity: warning, instance: a, rule: missing-ack, role: participant }
            exp_annotations: { summary: Errors of missing-ack (participant) are rising }
      - { eval_time: 110m, alertname: FloorcheckErrorsRising }

  - name: An error in the first minutes is a rise
    interval: 1m
    input_series:
      - series: 'floorcheck_findings_total{instance="a",rule="double-grant",role="server",severity="error"}'
        values: 0 0 1 1
    alert_rule_test:
      - eval_time: 3m
        alertname: FloorcheckErrorsRising
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, rule: double-grant, role: server }
            exp_annotations: { summary: Errors of double-grant (server) are rising }

  - name: A feed stalls, and a restart is no stall
    interval: 1m
    input_series:
      - { series: 'floorcheck_frames_total{instance="stalled"}', values: 0+100x10 1000x20 }
      - { series: 'floorcheck_frames_total{instance="restarted"}', values: 0+100x14 0+100x15 }
      - { series: 'up{job="floorcheck",instance="gone"}', values: 1x19 0x10 }
    alert_rule_test:
      - { eval_time: 15m, alertname: FloorcheckFeedStalled }
      - { eval_time: 15m, alertname: FloorcheckDown }
      - eval_time: 25m
        alertname: FloorcheckFeedStalled
        exp_alerts:
          - exp_labels: { severity: critical, instance: stalled }
            exp_annotations: { summary: stalled reads no frames }
      - eval_time: 25m
        alertname: FloorcheckDown
        exp_alerts:
          - exp_labels: { severity: critical, job: floorcheck, instance: gone }
            exp_annotations: { summary: gone does not answer }
