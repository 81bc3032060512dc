# Run with: promtool test rules alerts.test.yml
#
# In each case the instance "bad" must raise the alert, and the instance "good" must not.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="bad",job="trestle"}', values: 0x20 }
      - { series: 'up{instance="good",job="trestle"}', values: 1x20 }
      - { series: 'up{instance="good",job="node"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, job: trestle }
            exp_annotations:
              summary: Trestle on bad does not answer.
              description: Check that it runs, and that metrics.listen is the address being scraped.

  - interval: 1m
    input_series:
      - { series: 'trestle_healthy{instance="bad"}', values: 0x20 }
      - { series: 'trestle_healthy{instance="good"}', values: 1x19 0 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleStuck
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: A worker or the control loop on bad is stuck.
              description: /healthz says which.

  - interval: 1m
    input_series:
      - { series: 'trestle_control_restarts_total{instance="bad"}', values: 0+1x20 }
      - { series: 'trestle_control_restarts_total{instance="good"}', values: 0x14 1x5 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleControlRestarting
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: The control process on bad keeps restarting.
              description: The log says how it ended each time.

  - interval: 1m
    input_series:
      - { series: 'trestle_worker_busy_seconds_total{instance="bad",worker="0"}', values: 0+58x20 }
      - { series: 'trestle_worker_busy_seconds_total{instance="good",worker="0"}', values: 0+50x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleWorkerSaturated
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, worker: "0" }
            exp_annotations:
              summary: Worker 0 on bad is over 90% busy.
              description: Give the bridge more cores with --cpus.

  - interval: 1m
    input_series:
      - { series: 'trestle_fdb_entries{instance="bad"}', values: 950x20 }
      - { series: 'trestle_fdb_capacity{instance="bad"}', values: 1000x20 }
      - { series: 'trestle_fdb_entries{instance="good"}', values: 850x20 }
      - { series: 'trestle_fdb_capacity{instance="good"}', values: 1000x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleFdbNearlyFull
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: The FDB on bad is over 90% full.
              description: Raise dataplane.fdb_size, or set max_addresses on the port that fills it.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_up{instance="bad",port="eth1"}', values: 0x20 }
      - { series: 'trestle_port_enabled{instance="bad",port="eth1"}', values: 1x20 }
      - { series: 'trestle_port_up{instance="good",port="eth1"}', values: 0x20 }
      - { series: 'trestle_port_enabled{instance="good",port="eth1"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestlePortDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1 }
            exp_annotations:
              summary: Port eth1 on bad is down.
              description: trestle show ports says why. trestle port down ends the alert.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_link_downs_total{instance="bad",port="eth1"}', values: 0+1x20 }
      - { series: 'trestle_port_link_downs_total{instance="good",port="eth1"}', values: 0x14 2x5 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestlePortFlapping
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1 }
            exp_annotations:
              summary: The link of eth1 on bad keeps dropping.
              description: Check the cable and the far end.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_dropped_frames_total{instance="bad",port="eth1",reason="rx_overflow"}', values: 0+600x20 }
      - { series: 'trestle_port_dropped_frames_total{instance="good",port="eth1",reason="same_port"}', values: 0+600x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleFramesLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1, reason: rx_overflow }
            exp_annotations:
              summary: Port eth1 on bad loses frames to rx_overflow.
              description: These frames should have been forwarded.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_dropped_frames_total{instance="bad",port="eth1",reason="storm"}', values: 0+600x20 }
      - { series: 'trestle_port_dropped_frames_total{instance="good",port="eth1",reason="storm"}', values: 600x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleStorm
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1, reason: storm }
            exp_annotations:
              summary: Storm control is limiting eth1 on bad.
              description: Look for a loop or a faulty host behind the port.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_fdb_overflows_total{instance="bad",port="eth1",reason="address_limit"}', values: 0+5x20 }
      - { series: 'trestle_port_fdb_overflows_total{instance="good",port="eth1",reason="address_limit"}', values: 5x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleAddressesNotLearned
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1, reason: address_limit }
            exp_annotations:
              summary: Port eth1 on bad cannot learn addresses (address_limit).
              description: Frames to those addresses are flooded.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_fdb_moves_total{instance="bad",port="eth1"}', values: 0+600x20 }
      - { series: 'trestle_port_fdb_moves_total{instance="good",port="eth1"}', values: 0+10x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleAddressesFlapping
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, port: eth1 }
            exp_annotations:
              summary: Addresses keep moving to eth1 on bad.
              description: This is a loop or a duplicate address. The log names the address and both ports.

  - interval: 1m
    input_series:
      - { series: 'trestle_port_punts_limited_total{instance="bad",port="eth1",kind="bpdu"}', values: 0+60x20 }
      - { series: 'trestle_port_punts_limited_total{instance="good",port="eth1",kind="other"}', values: 0+60x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleBpdusLost
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, port: eth1, kind: bpdu }
            exp_annotations:
              summary: BPDUs arrive on eth1 of bad faster than they are read.
              description: Look for a loop or a faulty bridge behind the port.

  - interval: 1m
    input_series:
      - { series: 'trestle_stp_topology_changes_total{instance="bad"}', values: 0+1x20 }
      - { series: 'trestle_stp_topology_changes_total{instance="good"}', values: 0x14 2x5 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleSpanningTreeUnstable
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: The spanning tree at bad keeps changing.
              description: Each change flushes learned addresses. Look for a flapping link, or a host port that is not an edge.

  - interval: 1m
    input_series:
      - { series: 'trestle_stp_root_changes_total{instance="bad"}', values: 1x14 2x5 }
      - { series: 'trestle_uptime_seconds{instance="bad"}', values: 0+60x20 }
      - { series: 'trestle_stp_root_changes_total{instance="good"}', values: 1x14 2x5 }
      - { series: 'trestle_uptime_seconds{instance="good"}', values: 0+60x14 0+60x5 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleRootChanged
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: bad has a new root bridge.
              description: trestle show stp names it.

  - interval: 1m
    input_series:
      - { series: 'trestle_stp_port_guard_blocked{instance="bad",port="eth1",guard="bpdu"}', values: 1x20 }
      - { series: 'trestle_stp_port_guard_blocked{instance="good",port="eth1",guard="bpdu"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestlePortGuarded
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1, guard: bpdu }
            exp_annotations:
              summary: The bpdu guard blocks eth1 on bad.
              description: The port heard a bridge that it should not have.

  - interval: 1m
    input_series:
      - { series: 'trestle_discovery_neighbors{instance="bad",port="eth1",protocol="lldp"}', values: 1x9 0x10 }
      - { series: 'trestle_port_up{instance="bad",port="eth1"}', values: 1x20 }
      - { series: 'trestle_discovery_neighbors{instance="good",port="eth1",protocol="lldp"}', values: 1x9 0x10 }
      - { series: 'trestle_discovery_neighbors{instance="good",port="eth1",protocol="pdp"}', values: 1x20 }
      - { series: 'trestle_discovery_neighbors{instance="good",port="eth2",protocol="lldp"}', values: 0x20 }
      - { series: 'trestle_port_up{instance="good",port="eth1"}', values: 1x20 }
      - { series: 'trestle_port_up{instance="good",port="eth2"}', values: 1x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleNeighborLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1 }
            exp_annotations:
              summary: Port eth1 on bad has link but has lost its neighbour.
              description: The neighbour has stopped, or the link works in one direction only.

  - interval: 1m
    input_series:
      - { series: 'trestle_discovery_neighbor_mismatches{instance="bad",port="eth1",setting="mtu"}', values: 1x20 }
      - { series: 'trestle_discovery_neighbor_mismatches{instance="good",port="eth1",setting="mtu"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleNeighborMismatch
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1, setting: mtu }
            exp_annotations:
              summary: Port eth1 on bad and its neighbour differ in mtu.
              description: trestle show neighbors gives both values.

  - interval: 1m
    input_series:
      - { series: 'trestle_lmp_control_channel_up{instance="bad",channel="1"}', values: 0x20 }
      - { series: 'trestle_lmp_control_channel_up{instance="good",channel="1"}', values: 1x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleLmpChannelDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, channel: "1" }
            exp_annotations:
              summary: LMP control channel 1 on bad is down.
              description: trestle show lmp gives its state.

  - interval: 1m
    input_series:
      - { series: 'trestle_lmp_data_link_up{instance="bad",port="eth1"}', values: 0x20 }
      - { series: 'trestle_lmp_data_link_up{instance="good",port="eth1"}', values: 1x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleLmpLinkDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, port: eth1 }
            exp_annotations:
              summary: The LMP data link on eth1 of bad is down.
              description: trestle show lmp says whether it failed or is miswired.

  - interval: 1m
    input_series:
      - { series: 'trestle_idrp_peer_up{instance="bad",peer="192.0.2.2"}', values: 0x20 }
      - { series: 'trestle_idrp_peer_enabled{instance="bad",peer="192.0.2.2"}', values: 1x20 }
      - { series: 'trestle_idrp_peer_up{instance="good",peer="192.0.2.2"}', values: 0x20 }
      - { series: 'trestle_idrp_peer_enabled{instance="good",peer="192.0.2.2"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleIdrpPeerDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, peer: "192.0.2.2" }
            exp_annotations:
              summary: IDRP peer 192.0.2.2 of bad is down.
              description: trestle show idrp gives its state.

  - interval: 1m
    input_series:
      - { series: 'trestle_snmp_failures_total{instance="bad",reason="bad_community"}', values: 0+60x20 }
      - { series: 'trestle_snmp_failures_total{instance="good",reason="bad_community"}', values: 0+1x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: TrestleSnmpRequestsFailing
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: bad_community }
            exp_annotations:
              summary: SNMP requests to bad fail with bad_community.
              description: A poller has the wrong credentials, or someone is guessing them.
