//! The whole tree of a busy bridge, over every transport and against the MIB files.

use std::collections::BTreeSet;

use super::agentx::{MASTER, start_master};
use super::busy::busy_bridge;
use super::definitions::{Definitions, modules};
use super::*;
use crate::support::snmp::{Manager, mib_path};
use crate::support::*;

/// Modules of which we serve only the counters that reports name, and claim no compliance.
const PARTLY_SERVED: &str = "SNMP-USER-BASED-SM-MIB:SNMP-TARGET-MIB";
/// The host and the SNMP engine, for which an AgentX master answers itself.
const MASTERS: [&str; 3] = ["1.3.6.1.2.1.1.", "1.3.6.1.2.1.11.", "1.3.6.1.6.3."];

/// The names of the objects that a walk with the MIBs loaded finds, if it has no complaint.
fn objects_in_walk(
    manager: &Manager,
    program: &str,
    mibs: &str,
    subtrees: &[&str],
) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for subtree in subtrees {
        let outcome = manager.try_run(&format!("{program} {mibs} -OS"), subtree);
        assert!(
            outcome.success && outcome.stderr.is_empty(),
            "{program} {subtree}: {}",
            outcome.stderr
        );
        for line in outcome.stdout.lines() {
            assert!(
                !line.contains("Wrong Type") && !line.contains("out of range"),
                "{line}"
            );
            if let Some((name, _)) = line
                .split_once("::")
                .filter(|_| line.contains(" = "))
                .and_then(|(_, rest)| rest.split_once('.'))
            {
                names.insert(name.to_owned());
            }
        }
    }
    names
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn the_tree_is_the_same_on_every_transport_and_keeps_to_its_mibs() {
    let path = mib_path();
    let (bridge, _others) = busy_bridge();
    let manager = Manager::new(&bridge);
    let modules = format!("{}:{PARTLY_SERVED}", modules(&manager).join(":"));
    let definitions = Definitions::load(&bridge, &path, &modules);

    let (mut objects, mut for_master, mut subtrees) =
        (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for (oid, value) in Manager::with(&bridge, "-v2c -c public -Ox", "127.0.0.1").walk("1") {
        let oid = format!("1.{oid}");
        let object = definitions
            .object_at(&oid)
            .unwrap_or_else(|| panic!("no MIB defines {oid}"));
        let number = if object.is_string {
            Ok(value.split_whitespace().count() as i64)
        } else {
            value.parse()
        };
        assert!(
            object.readable && number.ok().is_none_or(|number| object.allows(number)),
            "{oid} = {value:?} breaks {object:?}"
        );
        objects.insert(object.name.clone());
        if !MASTERS.iter().any(|subtree| oid.starts_with(subtree)) {
            for_master.insert(object.name.clone());
            subtrees.insert(oid.split('.').take(7).collect::<Vec<_>>().join("."));
        }
    }
    assert!(objects.len() > 250, "only {} objects", objects.len());

    let mibs = format!("-M {path} -m {modules}");
    let walk = |credentials, program| {
        objects_in_walk(
            &Manager::with(&bridge, credentials, "127.0.0.1"),
            program,
            &mibs,
            &["1"],
        )
    };
    assert_eq!(walk("-v2c -c public", "snmpwalk"), objects);
    assert_eq!(walk(AS_NOC, "snmpbulkwalk"), objects);
    let in_v1 = walk("-v1 -c public", "snmpwalk");
    let not_in_v1: Vec<_> = objects.symmetric_difference(&in_v1).collect();
    assert!(
        !not_in_v1.is_empty() && not_in_v1.iter().all(|name| name.contains("HC")),
        "{not_in_v1:?}"
    );

    let _master = start_master(&bridge);
    let subtrees: Vec<_> = subtrees.iter().map(String::as_str).collect();
    let through_master = objects_in_walk(
        &Manager::with(&bridge, "-v2c -c public", MASTER),
        "snmpbulkwalk",
        &mibs,
        &subtrees,
    );
    for_master.remove("ifTableLastChange");
    assert_eq!(
        for_master.difference(&through_master).collect::<Vec<_>>(),
        [""; 0]
    );
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn every_mandatory_object_of_every_announced_module_is_served() {
    let path = mib_path();
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.start("p1");
    let manager = Manager::new(&bridge);
    let modules = modules(&manager);
    for expected in [
        "SNMPv2-MIB",
        "IF-MIB",
        "ENTITY-MIB",
        "BRIDGE-MIB",
        "RSTP-MIB",
    ] {
        assert!(
            modules.iter().any(|module| module == expected),
            "{expected} is not in {modules:?}"
        );
    }
    let manual = include_str!("../../../docs/snmp.md");
    for module in &modules {
        assert!(
            manual.contains(&format!(" {module}")),
            "docs/snmp.md lacks {module}"
        );
    }
    let definitions = Definitions::load(&bridge, &path, &modules.join(":"));
    for (_, identity) in manager.walk("1.3.6.1.2.1.1.9.1.2") {
        assert!(
            definitions.name_of(&identity).is_some(),
            "no MIB defines {identity}"
        );
    }

    // A column of an empty table has no such instance, but one that is not served is no such object.
    let missing = |oids: &[&str]| -> Vec<String> {
        let instances: String = oids.iter().map(|oid| format!("{oid}.0 ")).collect();
        let outcome = manager.try_run("snmpget -On", &instances);
        assert!(outcome.success, "{outcome:?}");
        let unserved = outcome
            .stdout
            .lines()
            .filter_map(|line| line.strip_prefix('.')?.split_once(" = No Such Object"));
        unserved
            .map(|(oid, _)| definitions.object_at(oid).unwrap().name.clone())
            .collect()
    };
    assert_eq!(
        missing(&["1.3.6.1.2.1.31.1.4.1.2"]),
        ["ifRcvAddressStatus"],
        "an optional object shows that the check can fail"
    );
    let mut unserved = Vec::new();
    for module in &modules {
        let mandatory: Vec<_> = definitions.mandatory(module).into_iter().collect();
        assert!(
            !mandatory.is_empty() || module == "P-BRIDGE-MIB",
            "{module} has no mandatory objects"
        );
        unserved.extend(mandatory.chunks(15).flat_map(missing));
    }
    assert_eq!(unserved, [""; 0]);
}
