# For `promtool test rules`: every alert fires on a sick node, and none on a well one.
rule_files: [../alerts.yaml]
tests:
  - name: a well node
    interval: 1m
    input_series:
      - {series: 'up{job="sbiproxy",instance="a"}', values: 1x20}
      - {series: 'sbiproxy_instance_up{instance="a",nf_set="s",nf_instance="1"}', values: 1x20}
      - {series: 'sbiproxy_instance_up{instance="a",nf_set="s",nf_instance="2"}', values: 0x20}
      - {series: 'sbiproxy_instance_drained{instance="a",nf_set="s",nf_instance="2"}', values: 1x20}
      - {series: 'sbiproxy_requests_total{instance="a",status="200"}', values: 0+6000x20}
      - {series: 'sbiproxy_requests_total{instance="a",status="503"}', values: 0+6x20}
      - {series: 'sbiproxy_shed_total{instance="a",class="default"}', values: 0+6x20}
      - {series: 'sbiproxy_shed_total{instance="a",class="mps"}', values: 1x20} # once, long ago
      - {series: 'sbiproxy_store_errors_total{instance="a",kind="conflict"}', values: 0+60x20}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 20m, exp_samples: []}

  - name: a sick node
    interval: 1m
    input_series:
      - {series: 'up{job="sbiproxy",instance="b"}', values: 0x20}
      - {series: 'sbiproxy_instance_up{instance="a",nf_set="s",nf_instance="1"}', values: 0x20}
      - {series: 'sbiproxy_requests_total{instance="a",status="503"}', values: 0+600x20}
      - {series: 'sbiproxy_shed_total{instance="a",class="default"}', values: 0+600x20}
      - {series: 'sbiproxy_shed_total{instance="a",class="mps"}', values: _x18 1 1 1} # the first ever
      - {series: 'sbiproxy_payload_faults_total{instance="a"}', values: 0+60x20}
      - {series: 'sbiproxy_smsf_transfers_total{instance="a",outcome="unknown"}', values: 0+60x20}
      - {series: 'sbiproxy_store_errors_total{instance="a",kind="full"}', values: 0+60x20}
      - {series: 'sbiproxy_store_operation_duration_seconds_bucket{instance="a",le="1"}', values: 0+60x20}
      - {series: 'sbiproxy_store_operation_duration_seconds_bucket{instance="a",le="+Inf"}', values: 0+60x20}
      - {series: 'sbiproxy_nef_packets_total{instance="a",outcome="backlog_full"}', values: 0+1x20}
      - {series: 'sbiproxy_nef_notifications_total{instance="a",outcome="failed"}', values: 0+1x20}
      - {series: 'sbiproxy_nrf_registered{instance="a"}', values: 0x20}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 20m
        exp_samples: [{value: 13}]
