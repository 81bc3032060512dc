//! The machine's own interface on the bridged network.

use crate::{
    metrics::get,
    support::{snmp::Manager, *},
};

const SYS_NAME: &str = "1.3.6.1.2.1.1.5.0";
const CONFIG: &str = r#"
[[port]]
name = "p1"
vlan = 10

[[port]]
name = "p2"
vlan = 20

[[port]]
name = "local0"
local = true
vlan = 10

[snmp]
listen = "0.0.0.0:161"
read_community = "in-band"

[metrics]
listen = "0.0.0.0:9942"
"#;

#[test]
fn the_bridge_is_polled_in_band_from_its_own_vlan() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.configure(CONFIG);
    bridge.start("--no-stp");
    bridge.ip("address add 10.0.0.100/24 dev local0");
    let reaches_bridge = |host: &Host| host.try_run("ping -n -c 1 -W 0.3 10.0.0.100").success;
    wait_until("h1 reaches the bridge", || reaches_bridge(&h1));
    assert!(!reaches_bridge(&h2));

    let poll = |node: &Node, address| Manager::with(node, "-v2c -c in-band", address).get(SYS_NAME);
    assert_eq!(poll(&h1, "10.0.0.100"), poll(&bridge, "127.0.0.1"));
    let (_, page) = get(&h1, "10.0.0.100:9942", "/metrics").unwrap();
    assert!(
        page.contains("trestle_port_feature{port=\"local0\",feature=\"local\"} 1\n"),
        "{page}"
    );

    let server = h1.spawn("iperf3 --server --one-off --forceflush");
    server.wait_for_log("listening");
    bridge.run("timeout 30 iperf3 --client 10.0.0.1 --bidir --bytes 2M");

    bridge.cli("set port.local0.vlan 20");
    wait_until("h2 reaches the bridge", || reaches_bridge(&h2));
    bridge.stop();
    assert!(!bridge.try_run("ip link show local0").success);
}
