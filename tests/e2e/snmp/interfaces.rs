//! IF-MIB and ENTITY-MIB say what the ports do.

use super::*;
use crate::support::snmp::{Manager, SETTINGS};
use crate::support::*;

#[test]
fn counters_are_exact_and_admin_status_governs_the_port() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.configure(&format!(
        "{SETTINGS}[lldp]\nenabled = false\n[pdp]\nenabled = false\n"
    ));
    bridge.start("--no-stp p1 p2");
    let manager = Manager::new(&bridge);
    let (p1, p2) = (bridge.ifindex("p1"), bridge.ifindex("p2"));
    let number = |entry, column, port| manager.number(&format!("{entry}.{column}.{port}"));

    let wire = h1.wire();
    for (to, count) in [
        (station(2), 7),
        (Mac([1, 2, 3, 4, 5, 6]), 5),
        (Mac::BROADCAST, 3),
    ] {
        (0..count).for_each(|number| wire.send(&frame::sized(to, station(1), number, 100)));
    }
    let expected = [1500, 7, 5, 3];
    wait_for_eq("ifHCOut", expected, || {
        [10, 11, 12, 13].map(|column| number(IF_X_ENTRY, column, p2))
    });
    assert_eq!(
        [6, 7, 8, 9].map(|column| number(IF_X_ENTRY, column, p1)),
        expected
    );
    assert_eq!(
        [10, 11, 12].map(|column| number(IF_ENTRY, column, p1)),
        [1500, 7, 8]
    );
    wire.send(&frame::numbered(station(2), Mac::BROADCAST, 0));
    wait_for_eq("ifInErrors", 1, || number(IF_ENTRY, 14, p1));

    assert_eq!(
        manager.octets(&format!("{IF_ENTRY}.6.{p1}")),
        bridge.mac_of("p1").0
    );
    assert_eq!(
        [3, 4, 7, 8].map(|column| number(IF_ENTRY, column, p1)),
        [6, 1500, 1, 1]
    );
    assert_eq!(
        (number(IF_ENTRY, 5, p1), number(IF_X_ENTRY, 15, p1)),
        (u32::MAX.into(), 10_000)
    );
    assert_eq!(manager.get(&format!("{ENT_PHYSICAL_ENTRY}.7.102")), "p2");
    let if_index = manager.get("1.3.6.1.2.1.47.1.3.2.1.2.102.0");
    assert_eq!(
        manager.get(&format!("{IF_X_ENTRY}.1.{}", manager.get(&if_index))),
        "p2"
    );

    let before = manager.number(SYS_UP_TIME);
    manager.set(&format!("{IF_ENTRY}.7.{p2} i 2"));
    wait_for_eq("the far end", "DOWN", || {
        h2.link_details("eth0")["operstate"]
            .as_str()
            .map(|state| state.replace("LOWERLAYER", ""))
            .unwrap()
    });
    wait_until("ifLastChange moves", || number(IF_ENTRY, 9, p2) >= before);
    bridge.restart();
    assert_eq!([7, 8].map(|column| number(IF_ENTRY, column, p2)), [2, 2]);
    manager.set(&format!("{IF_ENTRY}.7.{p2} i 1"));
    h1.ping(&h2);
}
