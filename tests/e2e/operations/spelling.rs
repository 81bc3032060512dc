//! A setting is what was typed, or it is refused.

use serde_json::json;

use super::{assert_one_line, assert_refused};
use crate::support::*;

#[test]
fn signs_edit_a_list_and_the_printed_configuration_loads_only_with_its_secret() {
    let (mut bridge, [_h1, _h2]) = Bridge::with_hosts();
    bridge.configure(
        "snmp = { write_community = 'swordfish', location = 1.10 }
        port = [{ name = 'p1', alias = 0x10, tagged_vlans = [10, '20-29'] }, { name = 'p2' }]",
    );
    bridge.start("--no-stp");
    bridge.cli("set port.p1.tagged_vlans +40 port.p1.tagged_vlans -21-29 --name trestle");
    assert_refused(
        bridge.try_cli("set port.p1.tagged_vlans 10,+50"),
        "start with + or -",
    );
    assert_eq!(
        bridge.show("vlans")["ports"][0]["tagged"],
        json!([10, 20, 40])
    );
    let running = bridge.show("config");
    assert_eq!(running["snmp"]["location"], "1.10");
    assert_eq!(running["port"][0]["alias"], "0x10");

    let printed = bridge.cli("show config");
    bridge.configure(&printed);
    assert_refused(
        bridge.try_cli("reload"),
        "snmp.write_community: \"(hidden)\"",
    );
    bridge.configure(&printed.replace("(hidden)", "swordfish"));
    assert_eq!(bridge.cli("reload --discard-changes"), "");
    assert_eq!(bridge.show("config"), running);

    bridge.configure("port = [{ name = 'p1', storm_broadcast = 10.000 }]");
    assert_one_line(&bridge.cli("reload"), "could mean 10 or 10000");
    bridge.stop();
    let refusal = bridge.start_fails("--cpus +1");
    assert!(refusal.contains("give the whole list"), "{refusal}");
}

#[test]
fn check_warns_of_a_doubtful_number_and_of_an_empty_file() {
    let bridge = Bridge::new("check");
    for (text, expected) in [
        ("dataplane.fdb_size = 100.000", "could mean 100 or 100000"),
        ("", "the file is empty"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let outcome = bridge.try_cli(&format!("check --config {}", file.path().display()));
        assert!(outcome.success, "{}", outcome.stderr);
        assert_one_line(&outcome.stderr, expected);
    }
}
