//! The tree through `snmpd`.

use std::path::PathBuf;

use super::*;
use crate::support::snmp::{Manager, TrapReceiver, tool};
use crate::support::*;

pub const MASTER: &str = "127.0.0.1:1161";

pub fn socket_path(bridge: &Bridge) -> PathBuf {
    bridge.trestle.path("agentx")
}

/// Starts `snmpd` on [`MASTER`], and waits until the bridge serves through it.
pub fn start_master(bridge: &Bridge) -> Daemon {
    let home = bridge.trestle.path("snmpd");
    std::fs::create_dir_all(&home).unwrap();
    let file = home.join("master.conf");
    let settings = format!(
        "master agentx\nagentXSocket {}\nrocommunity public\nrwcommunity private\ntrap2sink 127.0.0.1 public\n",
        socket_path(bridge).display()
    );
    std::fs::write(&file, settings).unwrap();
    let modules =
        "-smux,mteTrigger,mteTriggerConf,hrSWInstalledTable,hrSWRunTable,hrSWRunPerfTable";
    let line = format!(
        "snmpd -f -LE 5 -C -c {} -I {modules} {MASTER}",
        file.display()
    );
    let master = Daemon::spawn(tool(bridge, &home, &line));
    wait_for_eq("the subagent", "connected", || {
        bridge.show("snmp")["agentx"]["state"].take()
    });
    master
}

#[test]
fn a_subagent_reads_writes_notifies_and_reconnects() {
    let (mut bridge, [h1, _h2]) = Bridge::with_hosts();
    let traps = TrapReceiver::start(&bridge);
    bridge.configure(&format!("[snmp]\nagentx = {:?}\n", socket_path(&bridge)));
    bridge.start("--no-stp p1");
    bridge.wait_for_log("no AgentX master");
    let master = start_master(&bridge);
    let manager = Manager::with(&bridge, "-v2c -c private", MASTER);
    let alias = |port| format!("{IF_X_ENTRY}.18.{}", bridge.ifindex(port));
    let names: Vec<_> = manager
        .walk(&format!("{IF_X_ENTRY}.1"))
        .into_iter()
        .map(|(_, name)| name)
        .collect();
    assert_eq!(
        names[..3],
        ["lo", "p1", "p2"],
        "the host's interfaces stay visible"
    );

    manager.set(&format!("{} s uplink", alias("p1")));
    let admin_status = format!("{IF_ENTRY}.7.{}", bridge.ifindex("p1"));
    let refusal = manager.refusal(&format!("{} s lost {admin_status} i 9", alias("p1")));
    assert_eq!(refusal, ("wrongValue".into(), admin_status));
    assert_eq!(
        manager.set_fails(&format!("{} s lost {SYS_LOCATION} i 1", alias("p1"))),
        "wrongType"
    );
    assert_eq!(bridge.show("ports")[0]["alias"], "uplink");

    h1.ip("link set eth0 down");
    assert_eq!(traps.expect(LINK_DOWN).value(IF_X_ENTRY), Some("p1"));

    drop(master);
    wait_for_eq("the subagent", "disconnected", || {
        bridge.show("snmp")["agentx"]["state"].take()
    });
    let _master = start_master(&bridge);
    assert_eq!(manager.get(&alias("p1")), "uplink");

    bridge.cli("port add p2");
    bridge.cli("set port.p2.alias added");
    wait_for_eq("a new port's alias", "added", || manager.get(&alias("p2")));
    bridge.cli("port remove p1");
    wait_for_eq("the alias that snmpd has", Some(String::new()), || {
        manager.try_get(&alias("p1"))
    });
}
