//! Three parallel cables, through a patch panel that can go wrong without loss of carrier.

use super::*;
use crate::metrics::Scrape;
use crate::support::snmp::{self, Manager, TrapReceiver};

/// Kernel bridge `wN` of the panel joins `aN` and `bN`, and passes link-local frames.
fn patch_panel([a, b]: &[Bridge; 2]) -> Node {
    let panel = Node::new("panel");
    for n in 1..=3 {
        panel.ip(&format!(
            "link add w{n} up type bridge mcast_snooping 0 group_fwd_mask 0x4000"
        ));
        for (bridge, side) in [(a, "a"), (b, "b")] {
            link(bridge, &format!("p{n}"), &panel, &format!("{side}{n}"));
            patch(&panel, &format!("{side}{n}"), n);
        }
    }
    panel
}

fn patch(panel: &Node, socket: &str, wire: u8) {
    panel.ip(&format!(
        "link set {socket} master w{wire}\nlink set {socket} type bridge_slave learning off"
    ));
}

fn set_output(panel: &Node, socket: &str, state: &str) {
    panel.ip(&format!(
        "link set {socket} type bridge_slave flood {state} mcast_flood {state} bcast_flood {state}"
    ));
}

/// Port `pN` is data link N at both ends, and A is the root.
fn start(bridges: &mut [Bridge; 2]) -> [Host; 2] {
    let links = [1, 2, 3].map(|n| format!("{{ name = 'p{n}', local_id = {n}, remote_id = {n} }}"));
    let links = links.join(", ");
    let hosts = [1, 2].map(|n| Host::attach(&bridges[usize::from(n) - 1], "p4", n));
    for (bridge, (priority, far)) in bridges.iter_mut().zip([(4096, 2), (8192, 1)]) {
        bridge.configure(&format!(
            "bridge.priority = {priority}
            port = [{{ name = 'p4', stp.edge = true }}]
            {}
            [lmp]
            dead_interval = '5s'
            verify_interval = '100ms'
            notifications = {{ link_property = true, data_link = true }}
            channel = [{{ id = 1, address = '10.1.0.{far}' }}]
            te_link = [{{ id = 100, ports = ['p1', 'p2', 'p3'], enforce = true, test_dead_interval = '1s' }}]
            data_link = [{links}]",
            snmp::SETTINGS
        ));
        bridge.start("p1 p2 p3 p4");
    }
    wait_for_states(bridges, "data_links", "up up up");
    hosts
}

#[track_caller]
fn wait_for_ports(bridge: &Bridge, expected: [&str; 3]) {
    wait_for_eq("the port states", expected, || {
        let ports = bridge.show("ports");
        [0, 1, 2].map(|n| ports[n]["state"].as_str().unwrap().to_owned())
    });
}

#[test]
fn swapped_cables_are_named_and_kept_out() {
    let mut bridges = two_bridges();
    let panel = patch_panel(&bridges);
    let traps = TrapReceiver::start(&bridges[0]);
    let [h1, h2] = start(&mut bridges);
    let [a, b] = &bridges;
    assert!(
        a.cli("lmp verify p2")
            .contains("\np2 is up: it ends at interface 2\n")
    );

    patch(&panel, "b1", 2);
    patch(&panel, "b2", 1);
    wait_for_states(&bridges, "data_links", "swapped swapped up");
    assert_eq!(column(b, "data_links", "swapped_with"), "p2 p1 null");
    assert_eq!(column(a, "data_links", "found_id"), "2 1 3");
    let diagnosis = "p1 is swapped: its cable is swapped with that of p2";
    assert!(a.cli("show lmp").contains(diagnosis));
    let verdict = a.try_cli("lmp verify");
    assert!(
        !verdict.success && verdict.stderr.contains(diagnosis),
        "{verdict:?}"
    );
    let remote_id = format!("{OBJECTS}.16.1.5.{}", a.ifindex("p1"));
    wait_until("a trap gives the interface that p1 reached", || {
        let mismatches = traps.received(&format!("{TRAPS}.2"));
        mismatches
            .iter()
            .any(|trap| trap.value(&remote_id) == Some("2"))
    });
    wait_for_ports(b, ["disabled", "disabled", "forwarding"]);
    h1.ping(&h2);

    patch(&panel, "b1", 1);
    patch(&panel, "b2", 2);
    wait_for_ports(b, ["forwarding", "blocking", "blocking"]);
}

#[test]
fn a_one_way_link_is_taken_out_and_a_control_restart_disturbs_nothing() {
    let mut bridges = two_bridges();
    let panel = patch_panel(&bridges);
    let traps = TrapReceiver::start(&bridges[0]);
    let [h1, h2] = start(&mut bridges);
    let [a, b] = &bridges;
    wait_for_ports(b, ["forwarding", "blocking", "blocking"]);
    h1.ping(&h2);

    // B still hears the root on p1, so spanning tree alone would go on using it.
    set_output(&panel, "a1", "off");
    wait_for_states(&bridges, "data_links", "one-way up up");
    assert_eq!(column(a, "data_links", "receive"), "failed passed passed");
    assert_eq!(column(b, "data_links", "transmit"), "failed passed passed");
    assert_eq!(a.show("ports")[0]["link_up"], true);
    wait_for_ports(b, ["disabled", "forwarding", "blocking"]);
    h1.ping(&h2);
    let passive_status = format!("{OBJECTS}.16.1.8.{}", a.ifindex("p1"));
    assert_eq!(
        traps.expect(&format!("{TRAPS}.8")).value(&passive_status),
        Some("3")
    );
    assert!(Manager::new(a).number(&format!("{OBJECTS}.17.1.6.{}", a.ifindex("p1"))) > 0);
    let Scrape(page) = Scrape::of(a);
    for sample in [
        r#"up{port="p1"} 0"#,
        r#"up{port="p2"} 1"#,
        r#"held{port="p1"} 1"#,
    ] {
        assert!(
            page.contains(&format!("trestle_lmp_data_link_{sample}")),
            "{page}"
        );
    }

    let (from, to, (sender, receiver)) = (h1.mac, h2.mac, (h1.wire(), h2.wire()));
    let flood = h1.flood(500, move |n| frame::numbered(to, from, n));
    kill_control(b);
    wait_for_states(&bridges, "channels", "up");
    assert_eq!(column(b, "data_links", "held"), "true false false");
    let sent = flood.stop().unwrap();
    sender.send(&frame::numbered(to, from, u32::MAX));
    let mut arrived = receiver.numbers_before(u32::MAX);
    arrived.sort_unstable();
    assert_eq!(arrived, Vec::from_iter(0..sent));

    set_output(&panel, "a1", "on");
    wait_for_ports(b, ["forwarding", "blocking", "blocking"]);
    let is_test = |frame: &[u8]| {
        frame::destination(frame) == Mac::NEAREST_BRIDGE && frame::ethertype(frame) == 0x0800
    };
    panel.wire_on("a2").expect("a Test message", is_test);
    assert!(
        !receiver.drain().iter().any(|frame| is_test(frame)),
        "a Test was forwarded"
    );
}

#[test]
fn a_data_links_name_stays_text_and_keeps_its_diagnosis() {
    let [mut bridge, _] = two_bridges();
    let _host = Host::attach(&bridge, "p1", 1);
    bridge.configure(
        r#"[lmp]
        channel = [{ id = 1, address = '10.1.0.2' }]
        te_link = [{ id = 100, ports = ["p\u001b[2J"] }]"#,
    );
    bridge.start("p1");
    let diagnosis = r"p\u{1b}[2J is no-such-port: the bridge has no port of this name";
    let (report, verdict) = (bridge.cli("show lmp"), bridge.try_cli("lmp verify"));
    assert!(report.contains(diagnosis), "{report}");
    for text in [
        report,
        verdict.stdout,
        verdict.stderr,
        Scrape::of(&bridge).0,
        bridge.log(),
    ] {
        assert!(!text.contains('\x1b'), "{text:?}");
    }
}
