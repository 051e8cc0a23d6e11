# Prometheus alert rules. SbiproxyDown expects the scrape job to be named sbiproxy.
groups:
  - name: sbiproxy
    rules:
      - alert: SbiproxyDown
        expr: up{job="sbiproxy"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Check the process, and adminToken."

      - alert: SbiproxySetDown
        expr: max by (instance, nf_type, nf_set) (sbiproxy_instance_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no {{ $labels.nf_type }} of {{ $labels.nf_set }}."

      - alert: SbiproxyInstanceDown
        expr: sbiproxy_instance_up == 0 unless sbiproxy_instance_drained == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has ejected {{ $labels.nf_type }} {{ $labels.nf_instance }}."

      # A series appears with its first event, which increase() alone would miss.
      - alert: SbiproxyShedsMPS
        expr: |
          increase(sbiproxy_shed_total{class="mps"}[5m]) > 0
          or (sbiproxy_shed_total{class="mps"} unless last_over_time(sbiproxy_shed_total{class="mps"}[1h] offset 5m))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has refused MPS requests ({{ $labels.reason }})."

      - alert: SbiproxyOverloaded
        expr: |
          sum by (instance) (rate(sbiproxy_shed_total[5m]))
          / sum by (instance) (rate(sbiproxy_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sheds {{ $value | humanizePercentage }} of its requests."

      - alert: SbiproxyServerErrors
        expr: |
          sum by (instance, api) (rate(sbiproxy_requests_total{status=~"5.."}[5m]))
          / sum by (instance, api) (rate(sbiproxy_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.api }} requests through {{ $labels.instance }} end in 5xx."

      - alert: SbiproxyPayloadFaults
        expr: sum by (instance, api, cause) (rate(sbiproxy_payload_faults_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A consumer keeps sending malformed {{ $labels.api }} requests ({{ $labels.cause }})."

      - alert: SbiproxySMSFailing
        expr: |
          sum by (instance, kind) (rate(sbiproxy_smsf_transfers_total{outcome=~"failed|unknown"}[5m]))
          / sum by (instance, kind) (rate(sbiproxy_smsf_transfers_total[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.kind }} transfers on {{ $labels.instance }} fail."

      - alert: SbiproxyCentreFilling
        expr: sbiproxy_smsc_waiting / sbiproxy_smsc_capacity > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The service centre of {{ $labels.instance }} holds {{ $value | humanizePercentage }} of smsc.maxMessages."

      - alert: SbiproxyCentreRefusing
        expr: sum by (instance, outcome) (rate(sbiproxy_smsc_submissions_total{outcome=~"centre_full|no_lookup|unknown_sender|failed"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The service centre of {{ $labels.instance }} keeps refusing messages ({{ $labels.outcome }})."

      - alert: SbiproxyCentreCannotDeliver
        expr: |
          sum by (instance) (rate(sbiproxy_smsc_attempts_total{outcome=~"network_fault|unknown"}[5m]))
          / sum by (instance) (rate(sbiproxy_smsc_attempts_total[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the service centre's attempts on {{ $labels.instance }} meet a network fault or get no report."

      - alert: SbiproxyNIDDDataAtRisk
        expr: sum by (instance, direction, outcome) (increase(sbiproxy_nef_packets_total{outcome=~"backlog_full|refused_by_application|outcome_unknown"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The NEF on {{ $labels.instance }} has {{ $labels.direction }} packets with the outcome {{ $labels.outcome }}."

      - alert: SbiproxyApplicationNotNotified
        expr: sum by (instance, kind) (rate(sbiproxy_nef_notifications_total{outcome=~"failed|abandoned"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The NEF on {{ $labels.instance }} keeps failing to deliver {{ $labels.kind }} notifications."

      - alert: SbiproxyApplicationMissesSMS
        expr: sum by (instance, application, type) (rate(sbiproxy_smsc_application_events_total{outcome=~"failed|refused"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The application {{ $labels.application }} keeps failing to take {{ $labels.type }} events from {{ $labels.instance }}."

      - alert: SbiproxyStoreFailing
        expr: sum by (instance, kind) (rate(sbiproxy_store_errors_total{kind=~"full|uncertain|unavailable|other"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.instance }} fails ({{ $labels.kind }})."

      - alert: SbiproxyStoreSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(sbiproxy_store_operation_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One call in a hundred to the store of {{ $labels.instance }} takes over {{ $value | humanizeDuration }}."

      - alert: SbiproxyNotRegistered
        expr: sbiproxy_nrf_registered == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The NRF does not have the {{ $labels.nf_type }} profile of {{ $labels.instance }}."
