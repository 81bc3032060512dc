//! Edge ports, the guards, the filter, and a bridge without spanning tree.

use super::*;

#[test]
fn edge_ports_open_and_guards_close() {
    let (mut bridge, [plain, bpdu_guarded, root_guarded, filtered]) = Bridge::with_hosts();
    bridge.configure(
        r#"
        stp.hello_time = "1s"
        port = [
            { name = "p1" },
            { name = "p2", stp = { edge = true, bpdu_guard = true } },
            { name = "p3", stp = { edge = true, root_guard = true } },
            { name = "p4", stp.bpdu_filter = true },
        ]
        "#,
    );
    let behind_filter = filtered.wire();
    bridge.start("");
    bpdu_guarded.ping(&root_guarded);
    assert_eq!(
        port(&bridge, "p2")["reason"],
        "it is configured as an edge port"
    );
    assert_eq!(
        port(&bridge, "p1")["path_cost"],
        2000,
        "a veth runs at 10 Gbit/s"
    );

    for host in [&bpdu_guarded, &filtered] {
        host.wire().send(&superior_bpdu(host));
    }
    let offer = superior_bpdu(&root_guarded);
    let offers = root_guarded.flood(10, move |_| offer.clone());
    expect_port(&bridge, "p2", "disabled disabled");
    expect_port(&bridge, "p3", "alternate discarding");
    assert_eq!(
        ["p2", "p3"].map(|name| port(&bridge, name)["guard"].take()),
        ["bpdu", "root"]
    );
    assert!(!bpdu_guarded.reaches(&filtered) && !root_guarded.reaches(&filtered));
    assert_eq!(bridge.show("stp")["is_root"], true);
    assert!(bridge.cli("show stp").contains("root guard refuses"));
    bridge.wait_for_log("BPDU guard saw a BPDU and shut it");
    assert_eq!(shut_by(&bridge, "p2"), ["guard"]);
    assert_eq!(shut_by(&bridge, "p3"), ["stp"]);

    plain.ping(&filtered);
    assert_eq!(port(&bridge, "p1")["edge"], true);
    assert!(!behind_filter.drain().iter().any(|frame| is_bpdu(frame)));

    offers.stop().unwrap();
    bridge.cli("port down p2");
    bridge.cli("port up p2");
    bpdu_guarded.ping(&filtered);
    bridge.cli("set port.p3.stp.root_guard false");
    root_guarded.wire().send(&superior_bpdu(&root_guarded));
    expect_port(&bridge, "p3", "root forwarding");
}

#[test]
fn without_spanning_tree_ports_forward_and_bpdus_are_flooded() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    let wire = h2.wire();
    bridge.start("--no-stp p1 p2");
    assert_eq!(port(&bridge, "p1")["reason"], "spanning tree is off");

    let bpdu = superior_bpdu(&h1);
    h1.wire().send(&bpdu);
    assert_eq!(wire.expect("a BPDU", is_bpdu), bpdu);
    assert!(bridge.cli("show stp").contains("Spanning tree is off"));
}

#[test]
fn spanning_tree_can_be_turned_on_and_off_while_running() {
    let (mut bridge, [slow, edge, other_edge, blocked]) = Bridge::with_hosts();
    bridge.configure(
        r#"
        stp.enabled = false
        port = [
            { name = "p1", stp.edge = false },
            { name = "p2", stp.edge = true },
            { name = "p3", stp.edge = true },
            { name = "p4", stp = { edge = true, blocked = true } },
        ]
        "#,
    );
    bridge.start("");
    slow.ping(&edge);

    let wire = slow.wire();
    bridge.cli("set stp.enabled true");
    wire.expect("a BPDU", is_bpdu);
    expect_port(&bridge, "p1", "designated discarding");
    assert!(!slow.reaches(&edge));
    edge.ping(&other_edge);

    bridge.cli("set stp.enabled false");
    slow.ping(&edge);
    assert!(!blocked.reaches(&edge));
}
