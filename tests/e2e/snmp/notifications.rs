//! What `snmptrapd` receives.

use std::collections::{BTreeMap, BTreeSet};
use std::net::UdpSocket;

use super::definitions::{Definitions, modules};
use super::*;
use crate::support::snmp::{Manager, SETTINGS, TrapReceiver, mib_path};
use crate::support::*;

const COLD_START: &str = "1.3.6.1.6.3.1.1.5.1";
const WARM_START: &str = "1.3.6.1.6.3.1.1.5.2";
const AUTHENTICATION_FAILURE: &str = "1.3.6.1.6.3.1.1.5.5";
const ENT_CONFIG_CHANGE: &str = "1.3.6.1.2.1.47.2.0.1";
const ENGINE_ID: &str = "1.3.6.1.6.3.10.2.1.1.0";
const ENGINE_BOOTS: &str = "1.3.6.1.6.3.10.2.1.2.0";
const NOC_KEYS: &str = "noc SHA-256 correct-horse AES battery-staple\nauthUser log noc priv";

#[test]
fn each_trap_arrives() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    let h3 = Host::attach(&bridge, "p3", 3);
    let traps = TrapReceiver::start(&bridge);
    bridge.configure(SETTINGS);
    bridge.start("--no-stp p1 p2");
    let manager = Manager::new(&bridge);
    let (p1, p2) = (bridge.ifindex("p1"), bridge.ifindex("p2"));
    traps.expect(COLD_START);

    manager.set(&format!("{IF_X_ENTRY}.14.{p2} i 2"));
    h2.ip("link set eth0 down");
    wait_for_eq("p2", "2", || manager.get(&format!("{IF_ENTRY}.8.{p2}")));
    for (state, trap, status) in [("down", LINK_DOWN, "2"), ("up", LINK_UP, "1")] {
        h1.ip(&format!("link set eth0 {state}"));
        let trap = wait_for("p1 is reported", || {
            traps
                .received(trap)
                .into_iter()
                .rfind(|trap| trap.variables[0].1 == p1.to_string())
        });
        let expected = [(1, &*p1.to_string()), (7, "1"), (8, status)]
            .map(|(column, value)| (format!("{IF_ENTRY}.{column}.{p1}"), value.into()));
        assert_eq!(trap.variables[..3], expected);
    }
    assert_eq!(traps.received(LINK_DOWN).len(), 1, "p2's traps are off");

    let stranger = Manager::with(&bridge, "-v2c -c wrong -t 0.1", "127.0.0.1");
    stranger.try_run("snmpget", SYS_UP_TIME);
    bridge.cli("port add p3");
    traps.expect(ENT_CONFIG_CHANGE);
    assert!(
        traps.received(AUTHENTICATION_FAILURE).is_empty(),
        "they are off by default"
    );
    for last_change in ["2.1.47.1.4.1", "2.1.31.1.5", "2.1.31.1.6"] {
        wait_until(last_change, || {
            manager.number(&format!("1.3.6.1.{last_change}.0")) > 0
        });
    }
    manager.set("1.3.6.1.2.1.11.30.0 i 1");
    stranger.try_run("snmpget", SYS_UP_TIME);
    traps.expect(AUTHENTICATION_FAILURE);
    drop(h3);
}

#[test]
fn each_of_many_targets_gets_a_trap_and_then_holds_no_descriptor() {
    const TARGETS: usize = 200;
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    let bind = |_| bridge.enter(|| UdpSocket::bind("127.0.0.1:0")).unwrap();
    let receivers = Vec::from_iter((0..TARGETS).map(bind));
    let addresses = receivers
        .iter()
        .map(|it| it.local_addr().unwrap().to_string());
    let addresses = Vec::from_iter(addresses);
    bridge.configure(&format!("snmp.trap_targets = {addresses:?}"));
    bridge.start("--no-stp p1");
    for receiver in &receivers {
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        uninterrupted(|| receiver.recv(&mut [0; 100])).unwrap();
    }
    let descriptors = std::fs::read_dir(format!("/proc/{}/fd", bridge.control_id()));
    assert!(descriptors.unwrap().count() < TARGETS / 2);
}

#[test]
fn a_link_that_drops_between_two_control_processes_is_reported() {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    let traps = TrapReceiver::start(&bridge);
    bridge.configure(SETTINGS);
    bridge.start("--no-stp p1");
    traps.expect(COLD_START);
    bridge.wait_until_forwarding();
    bridge.signal_control(Signal::STOP);
    h1.ip("link set eth0 down");
    replace_control_process(&bridge);
    traps.expect(LINK_DOWN);
    let last_change = format!("{IF_ENTRY}.9.{}", bridge.ifindex("p1"));
    assert!(Manager::new(&bridge).number(&last_change) > 0);
}

#[test]
fn v3_traps_are_still_accepted_after_each_kind_of_restart() {
    let (mut bridge, [h1]) = Bridge::with_hosts();
    bridge.configure(&format!(
        "{NOC}[[snmp.target]]\naddress = '127.0.0.1:162'\nuser = 'noc'\n"
    ));
    bridge.start("--no-stp p1");
    let manager = Manager::with(&bridge, AS_NOC, "127.0.0.1");
    let engine_id = manager.octets(ENGINE_ID);
    let shown = bridge.show("snmp")["engine_id"]
        .as_str()
        .unwrap()
        .to_owned();
    let traps = TrapReceiver::with(
        &bridge,
        "127.0.0.1:162",
        &format!("createUser -e 0x{shown} {NOC_KEYS}"),
    );
    h1.ip("link set eth0 down");
    assert!(
        traps
            .expect(LINK_DOWN)
            .security
            .contains("SNMP v3, user noc")
    );

    bridge.signal_control(Signal::KILL);
    traps.expect(WARM_START);
    bridge.kill();
    bridge.start_again();
    h1.ip("link set eth0 up");
    traps.expect(LINK_UP);
    assert_eq!(
        traps
            .all()
            .iter()
            .rfind(|trap| [COLD_START, WARM_START].contains(&&*trap.oid))
            .unwrap()
            .oid,
        COLD_START
    );
    // A new control process is no new boot.
    assert_eq!(
        (manager.octets(ENGINE_ID), manager.number(ENGINE_BOOTS)),
        (engine_id, 2)
    );
}

#[test]
fn informs_reach_a_receiver_that_starts_late() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.enable_ipv6(&["lo"]);
    let target = |address, key| {
        format!(
            "[[snmp.target]]\naddress = '{address}'\n{key}\ninform = true\ntimeout = '100ms'\nretries = 100\n"
        )
    };
    bridge.configure(
        &[
            NOC.into(),
            target("127.0.0.1:162", "user = 'noc'"),
            target("[::1]:162", "community = 'informs'"),
        ]
        .concat(),
    );
    bridge.start("--no-stp p1");

    let traps = TrapReceiver::with(
        &bridge,
        "udp:127.0.0.1:162,udp6:[::1]:162",
        &format!("createUser {NOC_KEYS}\nauthCommunity log informs"),
    );
    for security in [
        "INFORM, SNMP v3, user noc",
        "INFORM, SNMP v2c, community informs",
    ] {
        wait_until(security, || {
            traps
                .received(COLD_START)
                .iter()
                .any(|trap| trap.security.starts_with(security))
        });
    }
    wait_until("both are acknowledged", || {
        bridge.show("snmp")["notifications"]["sent"].as_u64() >= Some(2)
    });
    assert_eq!(bridge.show("snmp")["notifications"]["lost"], 0);
}

/// Two bridges that run every protocol with each other. Only the first sends notifications.
fn talkative_pair() -> ([Bridge; 2], TrapReceiver) {
    let mut bridges = [Bridge::new("a"), Bridge::new("b")];
    for name in ["p1", "m1"] {
        link(&bridges[0], name, &bridges[1], name);
    }
    let traps = TrapReceiver::start(&bridges[0]);
    for (bridge, (own, far, snmp)) in bridges.iter_mut().zip([
        (1, 2, format!("{SETTINGS}authentication_traps = true")),
        (2, 1, String::new()),
    ]) {
        bridge.ip(&format!("address add 10.1.0.{own}/24 dev m1"));
        bridge.configure(&format!(
            "bridge.priority = {}
             discovery.notification_interval = '5s'
             port = [{{ name = 'p1', discovery.lldp_notifications = true }}]
             {snmp}
             [lmp]
             notifications = {{ channel = true, unprotected = true, te_link = true }}
             channel = [{{ id = 1, address = '10.1.0.{far}' }}]
             te_link = [{{ id = 100, ports = ['p1'] }}]
             [idrp]
             rdi = '49.0{own}'
             retransmit_time = '1s'
             peer = [{{ id = 1, address = '10.1.0.{far}', rdi = '49.0{far}' }}]",
            4096 * far
        ));
        bridge.start("");
    }
    (bridges, traps)
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn every_mandatory_notification_is_sent_and_each_keeps_to_its_mib() {
    /// It takes a faulty peer to draw these, so `idrp::scripted` awaits them.
    const FAULTS: [&str; 4] = [
        "idrpErrorBISPDUsent",
        "idrpOpenBISpduRDCError",
        "idrpCorruptAdjRIBIn",
        "idrpPacketBomb",
    ];
    let path = mib_path();
    let ([a, mut b], traps) = talkative_pair();
    let modules = modules(&Manager::new(&a));
    let definitions = Definitions::load(&a, &path, &modules.join(":"));
    let name = |oid: &str| {
        let name = definitions.name_of(oid);
        name.unwrap_or_else(|| panic!("no MIB defines {oid}"))
    };
    let received = || BTreeSet::from_iter(traps.all().iter().map(|trap| name(&trap.oid)));
    let expect = |names: &[&str]| {
        wait_for_eq("the notifications yet to come", [""; 0], || {
            let received = received();
            Vec::from_iter(
                names
                    .iter()
                    .copied()
                    .filter(|name| !received.contains(name)),
            )
        })
    };

    expect(&[
        "topologyChange",
        "lldpRemTablesChange",
        "lmpControlChannelUp",
        "idrpEnterFSMState",
    ]);
    b.stop();
    for state in ["down", "up"] {
        b.ip(&format!("link set p1 {state}"));
        traps.expect(if state == "up" { LINK_UP } else { LINK_DOWN });
    }
    Manager::with(&a, "-v2c -c wrong -t 0.1", "127.0.0.1").try_run("snmpget", SYS_UP_TIME);
    a.cli("set snmp.chassis_alias renamed");
    expect(&[
        "authenticationFailure",
        "entConfigChange",
        "lmpControlChannelDown",
        "newRoot",
    ]);
    a.signal_control(Signal::KILL);
    expect(&["warmStart"]);

    let mandatory = BTreeSet::from_iter(
        (modules.iter()).flat_map(|module| definitions.mandatory_notifications(module)),
    );
    assert!(mandatory.contains("coldStart") && FAULTS.iter().all(|it| mandatory.contains(*it)));
    let due = mandatory.iter().map(String::as_str);
    expect(&Vec::from_iter(due.filter(|name| !FAULTS.contains(name))));

    let defined =
        BTreeMap::from_iter((modules.iter()).flat_map(|module| definitions.notifications(module)));
    for trap in traps.all() {
        let mut carried = Vec::new();
        for (oid, value) in &trap.variables {
            let object = definitions.object_at(oid).expect(oid);
            let number = value.parse().ok().filter(|_| !object.is_string);
            assert!(
                number.is_none_or(|number| object.allows(number)),
                "{trap:?} breaks {object:?}"
            );
            carried.push(object.name.clone());
        }
        // More variables may follow those of the definition.
        let objects = &defined[name(&trap.oid)];
        assert!(carried.starts_with(objects), "{trap:?} lacks {objects:?}");
    }
}
