//! A Set is all or nothing, says what was wrong, and lasts.

use super::*;
use crate::support::snmp::{Manager, SETTINGS};
use crate::support::*;

const SERIAL_NUMBER: &str = "1.3.6.1.6.3.1.1.6.1.0";

#[test]
fn a_set_is_all_or_nothing_and_outlives_the_bridge() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.configure(SETTINGS);
    bridge.start("--no-stp p1");
    let (manager, p1) = (Manager::new(&bridge), bridge.ifindex("p1"));
    let alias = format!("{IF_X_ENTRY}.18.{p1}");
    let written = [
        SYS_CONTACT,
        "1.3.6.1.2.1.1.5.0",
        SYS_LOCATION,
        &alias,
        &format!("{ENT_PHYSICAL_ENTRY}.14.1"),
        &format!("{ENT_PHYSICAL_ENTRY}.14.101"),
        &format!("{ENT_PHYSICAL_ENTRY}.15.1"),
        &format!("{ENT_PHYSICAL_ENTRY}.15.101"),
    ];
    let serial = manager.number(SERIAL_NUMBER);
    let texts = written
        .iter()
        .enumerate()
        .map(|(place, oid)| format!("{oid} s text{place} "));
    manager.set(&format!(
        "{} {SERIAL_NUMBER} i {serial}",
        texts.collect::<String>()
    ));
    assert_eq!(bridge.show("ports")[0]["alias"], "text3");

    for (oid, value, error) in [
        (SYS_UP_TIME, "t 1", "notWritable"),
        ("1.3.6.1.2.1.1.99.0", "i 1", "notWritable"),
        (&alias, "i 1", "wrongType"),
        (&alias, &format!("s {}", "x".repeat(65)), "wrongLength"),
        (&alias, "x 1b5b324a", "wrongValue"),
        (&format!("{IF_ENTRY}.7.{p1}"), "i 3", "wrongValue"),
        (&format!("{IF_X_ENTRY}.18.999"), "s x", "noCreation"),
        (SERIAL_NUMBER, &format!("i {serial}"), "inconsistentValue"),
        // Within its own range, but too long for the forward delay.
        ("1.3.6.1.2.1.17.2.12.0", "i 4000", "inconsistentValue"),
    ] {
        let refusal = manager.refusal(&format!(
            "{SYS_CONTACT} s lost {oid} {value} {SYS_LOCATION} s lost"
        ));
        assert_eq!(refusal, (error.into(), oid.into()));
    }
    let v1 = Manager::with(&bridge, "-v1 -c private", "127.0.0.1");
    assert_eq!(
        v1.refusal(&format!("{SYS_CONTACT} s lost {alias} i 1")),
        ("badValue".into(), alias.clone())
    );

    bridge.kill();
    bridge.start_again();
    for (place, oid) in written.iter().enumerate() {
        assert_eq!(manager.get(oid), format!("text{place}"));
    }
}
