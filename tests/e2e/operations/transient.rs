//! Ports whose interfaces come and go, as those of virtual machines do.

use serde_json::json;

use super::{assert_refused, column};
use crate::support::*;

fn started() -> (Bridge, Host) {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.configure("[[port]]\nname = 'p1'\nvlan = 10");
    bridge.start("--no-stp");
    (bridge, h1)
}

fn names(bridge: &Bridge) -> serde_json::Value {
    column(bridge, "ports", "name")
}

#[test]
fn a_port_outlives_its_interface_unless_it_is_transient() {
    let (bridge, h1) = started();
    let (lasting, passing) = (
        Host::attach(&bridge, "vnet0", 2),
        Host::attach(&bridge, "vnet1", 3),
    );
    let said = bridge.cli("port add vnet0 --vlan 10");
    assert!(
        said.contains("outlives the interface") && said.contains("--transient"),
        "{said}"
    );
    assert_eq!(bridge.cli("port add vnet1 --vlan 10 --transient"), "");
    bridge.cli(&format!("fdb add {} vnet1", passing.mac));
    passing.ping(&h1);

    // With no control process to remove the port, the data plane alone must refuse the newcomer.
    bridge.signal_control(Signal::STOP);
    bridge.ip("link delete vnet1\nlink delete vnet0");
    passing.plug_into(&bridge, "vnet1");
    lasting.plug_into(&bridge, "vnet0");
    lasting.ping(&h1);
    assert!(!passing.reaches(&h1));
    bridge.signal_control(Signal::KILL);
    bridge.wait_for_log("transient port vnet1 has gone");
    assert_eq!(names(&bridge), json!(["p1", "vnet0"]));
    assert_eq!(column(&bridge, "changes", "key"), json!(["port.vnet0"]));

    // A script does not wait for the bridge to notice.
    for _ in 0..2 {
        bridge.ip("link delete vnet1");
        passing.plug_into(&bridge, "vnet1");
        bridge.cli("port add vnet1 --vlan 10 --transient");
        passing.ping(&h1);
    }
    assert_refused(
        bridge.try_cli("set port.p1.transient true"),
        "cannot be transient",
    );
}

#[test]
fn a_transient_port_outlasts_a_restart_only_with_its_own_interface() {
    let (mut bridge, h1) = started();
    let (staying, replaced) = (
        Host::attach(&bridge, "vnet0", 2),
        Host::attach(&bridge, "vnet1", 3),
    );
    bridge.cli("port add vnet0 --vlan 10 --transient");
    bridge.cli("port add vnet1 --vlan 10 --transient");
    bridge.kill();
    bridge.ip("link delete vnet1");
    replaced.plug_into(&bridge, "vnet1");
    bridge.start_again();
    assert_eq!(names(&bridge), json!(["p1", "vnet0"]));
    assert_eq!(bridge.port_row("vnet0")["transient"], true);
    staying.ping(&h1);
    assert!(!replaced.reaches(&h1));

    bridge.ip("link set vnet0 down\nlink set vnet0 name guest");
    wait_until("the port gives advice that fits it", || {
        let warnings = bridge.port_row("vnet0")["warnings"].to_string();
        warnings.contains("trestle port add guest --transient")
    });
}

#[test]
fn a_full_bridge_gives_up_the_oldest_port_whose_interface_is_gone() {
    let (mut bridge, [h1, h2, _h3]) = Bridge::with_hosts();
    let waiting = (0..61).map(|it| format!("[[port]]\nname = 'late{it}'\noptional = true\n"));
    bridge.configure(&String::from_iter(waiting));
    bridge.start("--no-stp p1");
    for name in ["vm0", "vm1", "vm2"] {
        bridge.ip(&format!("tuntap add {name} mode tap"));
        let said = bridge.cli(&format!("port add {name}"));
        assert_eq!(
            said.contains("so vm0, whose interface is gone"),
            name == "vm2",
            "{said}"
        );
        bridge.ip(&format!("link delete {name}"));
    }
    bridge.cli("port add p2");
    bridge.cli("port add p3");
    h2.ping(&h1);

    // The file's ports keep their places.
    bridge.ip("tuntap add vm3 mode tap");
    assert_refused(bridge.try_cli("port add vm3"), "at most 64 ports");
}
