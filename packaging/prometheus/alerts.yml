# Alerts for Trestle. TrestleDown expects the scrape job to be called "trestle".
groups:
  - name: trestle-bridge
    rules:
      - alert: TrestleDown
        expr: up{job="trestle"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Trestle on {{ $labels.instance }} does not answer."
          description: Check that it runs, and that metrics.listen is the address being scraped.

      - alert: TrestleStuck
        expr: trestle_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A worker or the control loop on {{ $labels.instance }} is stuck."
          description: /healthz says which.

      - alert: TrestleControlRestarting
        expr: increase(trestle_control_restarts_total[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "The control process on {{ $labels.instance }} keeps restarting."
          description: The log says how it ended each time.

      - alert: TrestleWorkerSaturated
        expr: rate(trestle_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Worker {{ $labels.worker }} on {{ $labels.instance }} is over 90% busy."
          description: Give the bridge more cores with --cpus.

      - alert: TrestleFdbNearlyFull
        expr: trestle_fdb_entries / trestle_fdb_capacity > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The FDB on {{ $labels.instance }} is over 90% full."
          description: Raise dataplane.fdb_size, or set max_addresses on the port that fills it.

  - name: trestle-ports
    rules:
      - alert: TrestlePortDown
        expr: trestle_port_up == 0 and trestle_port_enabled == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} is down."
          description: trestle show ports says why. trestle port down ends the alert.

      - alert: TrestlePortFlapping
        expr: increase(trestle_port_link_downs_total[10m]) > 4
        labels: { severity: warning }
        annotations:
          summary: "The link of {{ $labels.port }} on {{ $labels.instance }} keeps dropping."
          description: Check the cable and the far end.

      - alert: TrestleFramesLost
        expr: rate(trestle_port_dropped_frames_total{reason=~"rx_overflow|no_socket|too_long|tx_overflow|no_buffer|tx_failed|delay_exceeded"}[5m]) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} loses frames to {{ $labels.reason }}."
          description: These frames should have been forwarded.

      - alert: TrestleStorm
        expr: rate(trestle_port_dropped_frames_total{reason="storm"}[2m]) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Storm control is limiting {{ $labels.port }} on {{ $labels.instance }}."
          description: Look for a loop or a faulty host behind the port.

      - alert: TrestleAddressesNotLearned
        expr: rate(trestle_port_fdb_overflows_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} cannot learn addresses ({{ $labels.reason }})."
          description: Frames to those addresses are flooded.

      - alert: TrestleAddressesFlapping
        expr: rate(trestle_port_fdb_moves_total[2m]) > 5
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Addresses keep moving to {{ $labels.port }} on {{ $labels.instance }}."
          description: This is a loop or a duplicate address. The log names the address and both ports.

  - name: trestle-protocols
    rules:
      - alert: TrestleBpdusLost
        expr: rate(trestle_port_punts_limited_total{kind="bpdu"}[2m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "BPDUs arrive on {{ $labels.port }} of {{ $labels.instance }} faster than they are read."
          description: Look for a loop or a faulty bridge behind the port.

      - alert: TrestleSpanningTreeUnstable
        expr: increase(trestle_stp_topology_changes_total[10m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "The spanning tree at {{ $labels.instance }} keeps changing."
          description: Each change flushes learned addresses. Look for a flapping link, or a host port that is not an edge.

      - alert: TrestleRootChanged
        expr: increase(trestle_stp_root_changes_total[10m]) > 0 and trestle_uptime_seconds > 900
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a new root bridge."
          description: trestle show stp names it.

      - alert: TrestlePortGuarded
        expr: trestle_stp_port_guard_blocked == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.guard }} guard blocks {{ $labels.port }} on {{ $labels.instance }}."
          description: The port heard a bridge that it should not have.

      - alert: TrestleNeighborLost
        expr: >-
          sum without (protocol) (trestle_discovery_neighbors) == 0
          and sum without (protocol) (max_over_time(trestle_discovery_neighbors[1h])) > 0
          and trestle_port_up == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} has link but has lost its neighbour."
          description: The neighbour has stopped, or the link works in one direction only.

      - alert: TrestleNeighborMismatch
        expr: trestle_discovery_neighbor_mismatches > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} on {{ $labels.instance }} and its neighbour differ in {{ $labels.setting }}."
          description: trestle show neighbors gives both values.

      - alert: TrestleLmpChannelDown
        expr: trestle_lmp_control_channel_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "LMP control channel {{ $labels.channel }} on {{ $labels.instance }} is down."
          description: trestle show lmp gives its state.

      - alert: TrestleLmpLinkDown
        expr: trestle_lmp_data_link_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The LMP data link on {{ $labels.port }} of {{ $labels.instance }} is down."
          description: trestle show lmp says whether it failed or is miswired.

      - alert: TrestleIdrpPeerDown
        expr: trestle_idrp_peer_up == 0 and trestle_idrp_peer_enabled == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "IDRP peer {{ $labels.peer }} of {{ $labels.instance }} is down."
          description: trestle show idrp gives its state.

      - alert: TrestleSnmpRequestsFailing
        expr: rate(trestle_snmp_failures_total[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "SNMP requests to {{ $labels.instance }} fail with {{ $labels.reason }}."
          description: A poller has the wrong credentials, or someone is guessing them.
