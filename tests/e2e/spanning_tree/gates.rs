//! A port that should be shut passes nothing, and says who shut it.

use super::*;

/// `p3` is blocked from the start, and `p4` from the reload that adds it.
fn expect_blocked_ports_to_stay_shut(options: &str, port_settings: &str) {
    let (mut bridge, hosts @ [_, _, _, _]) = Bridge::with_hosts();
    let configure = |bridge: &Bridge, count: usize| {
        let port = |n| format!("[[port]]\nname = \"p{n}\"\nstp.blocked = {}\n", n > 2);
        let ports = (1..=count).map(|n| port(n) + port_settings + "\n");
        bridge.configure(&ports.collect::<String>());
    };
    let wires = hosts.each_ref().map(Host::wire);
    let _floods = [0, 2, 3].map(|index| {
        let source = hosts[index].mac;
        hosts[index].flood(2000, move |number| {
            frame::numbered(Mac::BROADCAST, source, number)
        })
    });
    let expect_only_the_open_ports_to_pass = || {
        let mut heard = 0;
        wait_until("the open ports pass frames", || {
            for (index, wire) in wires.iter().enumerate() {
                for frame in wire.drain().iter().filter(|it| frame::number(it).is_some()) {
                    assert_eq!((frame::source(frame), index), (hosts[0].mac, 1));
                    heard += 1;
                }
            }
            heard > 200
        });
    };

    configure(&bridge, 3);
    bridge.start(options);
    expect_only_the_open_ports_to_pass();
    configure(&bridge, 4);
    bridge.cli("reload");
    expect_only_the_open_ports_to_pass();
    bridge.signal_control(Signal::KILL);
    ring::expect_new_control_process(&bridge);
    expect_only_the_open_ports_to_pass();
    assert_eq!(shut_by(&bridge, "p4"), ["operator"]);
    let said = bridge.cli("port up p4");
    assert!(said.contains("port.p4.stp.blocked false"), "{said}");
}

#[test]
fn a_blocked_port_never_forwards_without_spanning_tree() {
    expect_blocked_ports_to_stay_shut("--no-stp", "");
}

#[test]
fn a_blocked_port_never_forwards_behind_a_bpdu_filter() {
    expect_blocked_ports_to_stay_shut("", "stp.bpdu_filter = true");
}

#[test]
fn a_blocked_port_gets_no_mirrored_frames() {
    let (mut bridge, [h1, h2, analyser]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2 p3");
    bridge.wait_until_forwarding();
    bridge.cli("set mirror.to p3 mirror.ingress [\"p1\"] port.p3.stp.blocked true");
    let [sender, receiver, copies] = [&h1, &h2, &analyser].map(Host::wire);
    let pass = |number| {
        let frame = frame::numbered(Mac::BROADCAST, h1.mac, number);
        sender.send(&frame);
        receiver.expect_frame(&frame);
    };
    pass(1);
    bridge.cli("set port.p3.stp.blocked false");
    pass(2);
    assert_eq!(copies.numbers_before(2), [0; 0]);
}

#[test]
fn a_port_that_the_operator_shut_says_so() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.configure(
        "port = [{ name = \"p1\", stp.edge = true }, { name = \"p2\", stp.edge = true }]",
    );
    bridge.start("");
    h1.ping(&h2);
    assert!(shut_by(&bridge, "p2").is_empty());

    bridge.cli("port down p2");
    bridge.wait_for_log("p2: state forwarding -> disabled: the operator shut it");
    assert_eq!(shut_by(&bridge, "p2")[0], "operator");
    let cure = "the operator shut it; `trestle port up p2` opens it";
    assert!(bridge.cli("show ports").contains(cure));
    let explain = format!(
        "explain --port p1 --source {} --destination {}",
        h1.mac, h2.mac
    );
    assert!(bridge.cli(&explain).contains(cure));

    bridge.cli("port up p2");
    h1.ping(&h2);
    h2.ip("link set eth0 down");
    bridge.wait_for_log("p2: state forwarding -> disabled: its link is down");
    assert_eq!(shut_by(&bridge, "p2"), ["link"]);
}

#[test]
fn port_up_says_that_bpdu_guard_still_shuts_the_port() {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.configure("port = [{ name = 'p1', stp = { edge = true, bpdu_guard = true } }]");
    bridge.start("");
    bridge.wait_until_forwarding();
    h1.wire().send(&superior_bpdu(&h1));
    wait_for_eq("the shut gates", ["guard"], || shut_by(&bridge, "p1"));
    let said = bridge.cli("port up p1");
    assert!(said.contains("guard gate of p1 is still shut"), "{said}");
    bridge.cli("port down p1");
    assert_eq!(bridge.cli("port up p1"), "");
}
