//! SNMP, Prometheus and the command line all report exactly the frames that were sent.

use super::Scrape;
use crate::support::{snmp::Manager, *};

const IF_X_ENTRY: &str = "1.3.6.1.2.1.31.1.1.1";
const TP_PORT_ENTRY: &str = "1.3.6.1.2.1.17.4.4.1";
const TP_HC_PORT_ENTRY: &str = "1.3.6.1.2.1.17.4.5.1";
const GROUP: Mac = Mac([0x01, 0x00, 0x5e, 1, 2, 3]);
const KINDS: [&str; 3] = ["unicast", "multicast", "broadcast"];
const LENGTH: u64 = 200;
/// With these off, the bridge sends nothing of its own.
const QUIET: &str = "[lldp]\nenabled = false\n[pdp]\nenabled = false\n";

#[test]
fn every_view_counts_the_same_frames() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.configure(QUIET);
    bridge.start("--no-stp p1 p2");
    let (sender, receiver) = (h1.wire(), h2.wire());
    receiver.send(&frame::numbered(Mac::BROADCAST, h2.mac, 0));
    sender.next_numbered();

    let (unicast, multicast, broadcast, filtered) = (1009, 211, 103, 17);
    // Frames to the sender itself come first, and go nowhere.
    for (to, count) in [
        (h1.mac, filtered),
        (h2.mac, unicast),
        (GROUP, multicast),
        (Mac::BROADCAST, broadcast),
    ] {
        for number in 0..count {
            sender.send(&frame::sized(to, h1.mac, number as u32, LENGTH as usize));
            if to != h1.mac {
                receiver.next_numbered();
            }
        }
    }

    let manager = Manager::new(&bridge);
    let snmp = |oid: String| manager.number(&oid) as u64;
    // The direction's names in the command line, in Prometheus, and as columns of the MIBs.
    for (port, short, long, octets_column, frames_column, by_kind) in [
        (
            1,
            "rx",
            "receive",
            6,
            1,
            [unicast + filtered, multicast, broadcast],
        ),
        (2, "tx", "transmit", 10, 2, [unicast, multicast, broadcast]),
    ] {
        let (name, frames) = (format!("p{port}"), by_kind.iter().sum::<u64>());
        let shown = || bridge.show("ports")[port - 1][short].take();
        wait_for_eq("the command line's frames", frames, || {
            shown()["frames"].take()
        });
        let (shown, scrape, ifindex) = (shown(), Scrape::of(&bridge), bridge.ifindex(&name));

        let bytes = [
            shown["bytes"].as_u64().unwrap(),
            scrape.sum(&format!("trestle_port_{long}_bytes_total"), &[&name]) as u64,
            snmp(format!("{IF_X_ENTRY}.{octets_column}.{ifindex}")),
        ];
        assert_eq!(bytes, [frames * LENGTH; 3], "{short} bytes");
        for ((kind, sent), column) in KINDS.into_iter().zip(by_kind).zip(octets_column + 1..) {
            let counts = [
                shown[kind].as_u64().unwrap(),
                scrape.sum(&format!("trestle_port_{long}_frames_total"), &[&name, kind]) as u64,
                snmp(format!("{IF_X_ENTRY}.{column}.{ifindex}")),
            ];
            assert_eq!(counts, [sent; 3], "{short} {kind}");
        }
        assert_eq!(
            snmp(format!("{TP_PORT_ENTRY}.{}.{port}", frames_column + 2)),
            frames
        );
        assert_eq!(
            snmp(format!("{TP_HC_PORT_ENTRY}.{frames_column}.{port}")),
            frames
        );
    }

    let scrape = Scrape::of(&bridge);
    let drops = [
        bridge.show("ports")[0]["drops"]["same_port"]
            .as_u64()
            .unwrap(),
        scrape.sum("trestle_port_dropped_frames_total", &["p1", "same_port"]) as u64,
        scrape.sum("trestle_port_dropped_frames_total", &[]) as u64,
        snmp(format!("{TP_HC_PORT_ENTRY}.3.1")),
    ];
    assert_eq!(drops, [filtered; 4]);
    assert_eq!(scrape.sum("trestle_fdb_entries", &[]), 2.0);
    assert_eq!(scrape.sum("trestle_port_fdb_learns_total", &["p1"]), 1.0);
}
