//! `trestle show`, `explain` and `capture`.

use serde_json::json;
use trestle_dataplane::DropReason;

use super::{assert_refused, column};
use crate::support::*;

#[test]
fn show_gives_modes_drop_reasons_and_a_large_fdb_in_order() {
    const STATIONS: u32 = 5000;
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2");
    let (w1, w2) = (h1.wire(), h2.wire());
    w1.send(&frame::numbered(h2.mac, Mac::BROADCAST, 0));
    wait_for_eq("the drops", 1, || {
        bridge.show("ports")[0]["drops"]["bad_source"].take()
    });
    let (port, table) = (bridge.show("ports")[0].take(), bridge.cli("show ports"));
    assert!((DropReason::ALL.iter()).all(|reason| port["drops"][reason.name()].is_u64()));
    assert_eq!(port["ifindex"], bridge.ifindex("p1"));
    assert!(
        table.contains(port["mode"]["why"].as_str().unwrap()),
        "{table}"
    );
    assert!(table.contains(DropReason::BadSource.meaning()), "{table}");

    for number in (1..=STATIONS).rev() {
        w1.send(&frame::numbered(Mac::BROADCAST, station(number), number));
        if number % 100 == 1 {
            w2.numbers_before(number);
        }
    }
    let expected = Vec::from_iter((1..=STATIONS).map(station));
    assert_eq!(column(&bridge, "fdb", "mac"), json!(expected));
    assert_eq!(bridge.cli("show fdb").lines().count(), expected.len() + 1);
    assert_eq!(bridge.show("fdb --port p2"), json!([]));
    assert_eq!(column(&bridge, "fdb 0200.0000.0007", "port"), json!(["p1"]));
}

#[test]
fn explain_agrees_with_the_wire_and_teaches_nothing() {
    let (mut bridge, [h1, h2, h3]) = Bridge::with_hosts();
    bridge.configure(
        "port = [
            { name = 'p1', vlan = 10 },
            { name = 'p2', tagged_vlans = [10, 20] },
            { name = 'p3', vlan = 10 },
        ]",
    );
    bridge.start("--no-stp");
    let explain = |port: &str, source: Mac, destination: Mac| {
        let command =
            format!("explain --json --port {port} --source {source} --destination {destination}");
        let answer: serde_json::Value = serde_json::from_str(&bridge.cli(&command)).unwrap();
        (
            json!([answer["egress"], answer["tagged"]]),
            answer["rule"].clone(),
        )
    };

    let (flooded, flood_rule) = explain("p3", h3.mac, h1.mac);
    assert_eq!(flooded, json!([["p1", "p2"], ["p2"]]));
    assert_eq!(bridge.show("fdb"), json!([]));
    let (w1, w2, frame) = (h1.wire(), h2.wire(), frame::numbered(h1.mac, h3.mac, 1));
    h3.wire().send(&frame);
    w1.expect_frame(&frame);
    w2.expect_frame(&frame::tagged(&frame, 10));

    let (known, known_rule) = explain("p1", h1.mac, h3.mac);
    assert_eq!(known, json!([["p3"], []]));
    assert_ne!(known_rule, flood_rule);
    assert_eq!(explain("p2 --vlan 10", h2.mac, h3.mac).0, known);
    let refused = (json!([[], []]), json!(DropReason::VlanIngress.name()));
    assert_eq!(explain("p2 --vlan 30", h2.mac, h3.mac), refused);
    assert_eq!(explain("p2", h2.mac, h3.mac), refused);
}

#[test]
fn tshark_reads_both_directions_of_a_capture() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.start("--no-stp p1 p2");
    let path = bridge.trestle.path("p1.pcapng");
    let capture = |options: &str| {
        let daemon = Daemon::spawn(bridge.trestle.command(&format!("capture p1 {options}")));
        daemon.wait_for_log("capturing on p1");
        daemon
    };
    assert_refused(bridge.try_cli("capture p9"), "not a port");

    // More than the bridge allows at once, so each must have been cleared away.
    let (h1_mac, h2_mac) = (h1.mac, h2.mac);
    let flood = h1.flood(200, move |it| frame::numbered(h2_mac, h1_mac, it));
    for _ in 0..=trestle_dataplane::MAX_CAPTURES {
        wait_until("a capture of one frame ends", || {
            bridge.try_cli("capture p1 --count 1 -w /dev/null").success
        });
    }
    drop(flood);

    let mut running = capture(&format!("-w {}", path.display()));
    let (w1, w2) = (h1.wire(), h2.wire());
    let frames = [
        frame::sized(h2.mac, h1.mac, 1, 333),
        frame::sized(h1.mac, h2.mac, 2, 444),
    ];
    w1.send(&frames[0]);
    w2.expect_frame(&frames[0]);
    w2.send(&frames[1]);
    w1.expect_frame(&frames[1]);
    wait_until("both frames are written", || {
        let written = std::fs::read(&path).unwrap();
        (frames.iter()).all(|frame| written.windows(frame.len()).any(|it| it == frame))
    });
    running.signal(Signal::INT).unwrap();
    assert!(running.wait(PATIENCE).unwrap().success());

    let fields = "-T fields -e frame.len -e frame.packet_flags_direction";
    let filter = "-Y frame.len==333||frame.len==444";
    let read = bridge.run(&format!(
        "tshark -n -r {} {filter} {fields}",
        path.display()
    ));
    let mut lines = Vec::from_iter(read.lines());
    lines.sort();
    assert_eq!(lines, ["333\t0x00000001", "444\t0x00000002"]);
}
