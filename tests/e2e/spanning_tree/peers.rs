//! Triangles with bridges that others wrote.

use super::*;

/// Trestle as `a`, with two nodes for the peers.
fn rig() -> (Bridge, [Node; 2], [Host; 3]) {
    let (a, b, c) = (Bridge::new("a"), Node::new("b"), Node::new("c"));
    let hosts = triangle([&a, &b, &c]);
    a.configure(&settings(8192));
    (a, [b, c], hosts)
}

/// Has tshark decode the BPDUs that Trestle sent, and returns the types among them.
#[track_caller]
fn types_sent(wire: &Wire, bridge: &Bridge) -> BTreeSet<String> {
    let frames: Vec<_> = wire
        .drain()
        .into_iter()
        .filter(|frame| is_bpdu(frame))
        .collect();
    let rows = tshark(
        &frames,
        "stp && !_ws.malformed && !_ws.expert",
        &["stp.type", "stp.bridge.hw"],
    );
    assert_eq!(rows.len(), frames.len(), "tshark has a complaint");
    let address = bridge.show("bridge")["address"].take();
    assert!(
        rows.iter()
            .all(|row| row[1].is_empty() || address == row[1]),
        "{rows:?}"
    );
    rows.into_iter().map(|mut row| row.swap_remove(0)).collect()
}

#[test]
fn the_linux_bridge_agrees_on_the_tree_in_classic_stp() {
    let (mut a, [b, c], hosts) = rig();
    let wire = b.wire_on("to-a");
    let mut broadcasts = Broadcasts::start(&hosts);
    let timers = "stp_state 1 hello_time 100 max_age 600 forward_delay 200";
    b.linux_bridge(
        &format!("{timers} priority 16384"),
        &["to-a", "to-c", "host"],
    );
    c.linux_bridge(
        &format!("{timers} priority 32768"),
        &["to-a", "to-b", "host"],
    );
    let state_at_c = || c.link_details("to-b")["linkinfo"]["info_slave_data"]["state"].take();

    a.start("to-b to-c host");
    broadcasts.expect_everywhere();
    assert_eq!(a.show("stp")["is_root"], true);
    assert_eq!(port(&a, "to-b")["protocol"], "stp");
    assert_eq!(state_at_c(), "blocking");

    // Now the Linux bridges are nearer the root, and it falls to Trestle to block.
    b.ip("link set br0 type bridge priority 0");
    expect_port(&a, "to-b", "root forwarding");
    expect_port(&a, "to-c", "alternate discarding");
    wait_for_eq("the state of c's port to b", "forwarding", state_at_c);
    broadcasts.expect_everywhere();
    assert_eq!(
        a.show("stp")["root_id"],
        format!("0000.{}", b.mac_of("br0"))
    );
    assert_eq!(a.show("stp")["forward_delay_seconds"], 2);

    assert!(a.log().contains("to-b: protocol rstp -> stp"));
    let types = types_sent(&wire, &a);
    assert!(
        types.contains("0x00") && types.contains("0x02"),
        "{types:?}"
    );
}

#[test]
fn open_vswitch_agrees_on_the_tree_in_rstp() {
    let (mut a, [b, c], hosts) = rig();
    let wire = b.wire_on("to-a");
    let mut broadcasts = Broadcasts::start(&hosts);
    a.configure(&settings(12288));
    let [ovs_b, ovs_c] =
        [(&b, 16384, "to-c"), (&c, 32768, "to-b")].map(|(node, priority, other)| {
            let settings = format!("rstp_enable=true other_config:rstp-priority={priority}");
            node.open_vswitch(&settings, &["to-a", other, "host"])
        });
    let role_at_c = || {
        ovs_c
            .vsctl("get port to-b rstp_status:rstp_port_role")
            .unwrap()
            .trim()
            .to_owned()
    };

    a.start("to-b to-c host");
    wait_for_eq("the role of c's port to b", "Alternate", role_at_c);
    broadcasts.expect_everywhere();
    assert_eq!(a.show("stp")["is_root"], true);
    for name in ["to-b", "to-c"] {
        assert_eq!(port(&a, name)["reason"], "the neighbour agreed");
    }

    // The peers get better. If Trestle got worse, word of its old self would count to infinity.
    // Only the peers open ports in this step, and a frame that is inside one may arrive twice.
    drop(broadcasts);
    for (ovs, priority) in [(&ovs_b, 4096), (&ovs_c, 8192)] {
        let change = format!("set bridge br0 other_config:rstp-priority={priority}");
        ovs.vsctl(&change).unwrap();
    }
    expect_port(&a, "to-b", "root forwarding");
    expect_port(&a, "to-c", "alternate discarding");
    let mut broadcasts = Broadcasts::start(&hosts);
    broadcasts.expect_everywhere();
    let root = ovs_b
        .vsctl("get bridge br0 rstp_status:rstp_bridge_id")
        .unwrap();
    let digits = |id: &str| id.replace(['.', ':', '"', '\n'], "");
    assert_eq!(
        digits(a.show("stp")["root_id"].as_str().unwrap()),
        digits(&root)
    );
    assert_eq!(Vec::from_iter(types_sent(&wire, &a)), ["0x02"]);

    b.ip("link set to-a down");
    expect_port(&a, "to-c", "root forwarding");
    broadcasts.expect_everywhere();
    a.wait_for_log("to-c: role alternate -> root");
    b.ip("link set to-a up");
    expect_port(&a, "to-c", "alternate discarding");
    broadcasts.expect_everywhere();
}
