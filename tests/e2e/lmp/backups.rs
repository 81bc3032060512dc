//! Backup control channels, and the table of a TE link's channels.

use std::process::Command;

use super::*;
use crate::metrics::Scrape;
use crate::support::snmp::{self, Manager, TrapReceiver};

/// The channel on each bridge's first port.
const BACKUP: &str = "99000001";

fn start() -> ([Bridge; 2], [Manager; 2], TrapReceiver) {
    let mut bridges = two_bridges();
    link(&bridges[0], "p1", &bridges[1], "p1");
    let traps = TrapReceiver::start(&bridges[0]);
    for (bridge, far) in bridges.iter_mut().zip([2, 1]) {
        bridge.configure(&format!(
            "{}
            [lmp]
            dead_interval = '10s'
            notifications.channel = true
            channel = [{{ id = 1, address = '10.1.0.{far}' }}, {{ id = 2, address = '10.2.0.{far}' }}]
            te_link = [{{ id = 100, ports = ['p1'], enforce = true, test_dead_interval = '5s' }}]",
            snmp::SETTINGS
        ));
        bridge.start("--no-stp p1");
    }
    wait_for_states(&bridges, "channels", "up up");
    let managers = bridges.each_ref().map(|bridge| Manager::new(bridge));
    (bridges, managers, traps)
}

#[test]
fn a_backup_channel_takes_over_and_verifies_a_cable_that_is_plugged_in_again() {
    let (bridges, [manager, _], traps) = start();
    let [a, b] = &bridges;
    let port = a.ifindex("p1");
    manager.set(&format!("{EXTENSION}.1.15.1.4.{port} i 1"));
    b.cli("set lmp.data_link.p1.backup_channel true");
    wait_for_states(&bridges, "channels", "up up up");
    assert_eq!(column(a, "te_links", "channel"), "1");
    assert_eq!(manager.get(&format!("{OBJECTS}.10.1.22.{BACKUP}")), "5");
    assert_eq!(
        manager.set_fails(&format!("{OBJECTS}.10.1.21.{BACKUP} i 6")),
        "notWritable"
    );

    b.cli("set lmp.channel.1.enabled false");
    b.cli("set lmp.channel.2.enabled false");
    let switchover = traps.expect(&format!("{EXTENSION}.0.3"));
    let underlying = format!("{OBJECTS}.10.1.2.{BACKUP}");
    assert_eq!(switchover.value(&underlying), Some(&*port.to_string()));
    assert!(a.cli("show lmp").contains("backup on p1"));
    let Scrape(page) = Scrape::of(a);
    assert!(page.contains(r#"trestle_lmp_te_link_on_backup{te_link="100"} 1"#));

    b.ip("link set p1 down");
    wait_for_eq("the hold", "true", || column(a, "data_links", "held"));
    b.ip("link set p1 up");
    wait_for_states(&bridges, "data_links", "up");
    kill_control(a);
    wait_for_states(&bridges, "te_links", "up");
    assert_eq!(column(a, "te_links", "channel"), BACKUP);
    assert!(manager.number(&format!("{EXTENSION}.1.12.1.1.{BACKUP}")) > 0);

    b.cli("set lmp.channel.2.enabled true");
    wait_for_eq("the channel", "2", || column(a, "te_links", "channel"));
}

#[test]
fn a_manager_chooses_the_channels_of_a_te_link() {
    let (mut bridges, [manager, _], _) = start();
    let row = |channel: u32| format!("{EXTENSION}.1.14.1.3.100.{channel}");
    let storage = || {
        let rows = manager.walk(&format!("{EXTENSION}.1.14.1.4")).into_iter();
        Vec::from_iter(rows.map(|(index, value)| format!("{index}={value}"))).join(" ")
    };
    assert_eq!(storage(), "100.1=2 100.2=2");
    for (variables, error) in [
        (format!("{} i 4", row(3)), "inconsistentValue"),
        (format!("{} i 2", row(1)), "wrongValue"),
        (format!("{EXTENSION}.1.14.1.3.99.1 i 4"), "inconsistentName"),
        (
            format!("{EXTENSION}.1.14.1.4.100.1 i 3"),
            "inconsistentValue",
        ),
    ] {
        assert_eq!(manager.set_fails(&variables), error, "{variables}");
    }

    manager.set(&format!("{} i 4 {EXTENSION}.1.14.1.4.100.2 i 3", row(2)));
    bridges[0].restart();
    let [a, b] = &bridges;
    wait_for_states(&bridges, "channels", "up up");
    wait_for_states(&bridges, "te_links", "up");
    assert_eq!(storage(), "100.2=3");
    let begin_verifies = [1, 2].map(|id| manager.number(&format!("{OBJECTS}.11.1.17.{id}")) > 0);
    assert_eq!(begin_verifies, [false, true]);
    b.cli("set lmp.channel.2.enabled false");
    wait_for_eq("the TE link", "degraded", || column(a, "te_links", "state"));

    manager.set(&format!("{} i 6", row(2)));
    assert_eq!(column(a, "te_links", "channel"), "1");
    manager.set(&format!("{} i 6", row(1)));
    assert_eq!(storage(), "100.2=3");
    manager.set(&format!("{OBJECTS}.10.1.21.2 i 6"));
    assert_eq!(storage(), "100.1=2");
    assert_eq!(
        manager.set_fails(&format!("{} i 6", row(1))),
        "inconsistentValue"
    );
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn the_extension_mib_is_clean_under_smilint() {
    let mut smilint = Command::new("smilint");
    smilint.env("SMIPATH", snmp::mib_path());
    let outcome = Outcome::of(smilint.args(["-l", "6", "LMP-EXT-MIB"]));
    assert!(outcome.success && outcome.stderr.is_empty(), "{outcome:?}");
}
