//! Makes the fixture of a release. docs/development.md says how.

use std::{collections::BTreeMap, env, fs, path::PathBuf, thread, time::Duration};

use super::{List, Network, Release, command_line, lists};
use crate::support::{snmp::Manager, *};

#[test]
#[ignore = "a tool, to be run at a release"]
fn record_a_release() {
    let binary = env::var_os("TRESTLE_RELEASE").map_or(TRESTLE.into(), PathBuf::from);
    let mut new = Release::all();
    new.retain(|release| !release.0.join("state").exists());
    let [release] = &new[..] else {
        panic!("exactly one folder in tests/releases must lack its `state`");
    };
    let write = |file: &str, list: List| {
        let text = String::from_iter(list.into_iter().map(|line| line + "\n"));
        fs::write(release.0.join(file), text).unwrap();
    };
    write("commands.txt", command_line::survey(&binary));

    let mut network = Network::new(release, &binary);
    network.bridge.start("");
    network.make_changes(release);
    let (engine, boots) = lists::engine(&Manager::new(&network.bridge));
    write("engine.txt", [format!("{engine} {boots}")].into());
    network.bridge.stop();
    let state = fs::read_dir(network.bridge.trestle.state_dir()).unwrap();
    fs::create_dir(release.0.join("state")).unwrap();
    for file in state.map(Result::unwrap) {
        let copy = release.0.join("state").join(file.file_name());
        fs::write(copy, fs::read(file.path()).unwrap()).unwrap();
    }

    network.bridge.start_again();
    write("keys.txt", lists::keys(&network.bridge));
    network.fill_tables();
    // What only a passing state shows stays off the lists.
    thread::sleep(Duration::from_secs(10));
    let bridge = &network.bridge;
    write("json-fields.txt", briefly(&lists::json_fields(bridge)));
    write("metrics.txt", lists::metrics(bridge));
    write("oids.txt", objects(bridge));
}

/// Without the fields that a longer line implies.
fn briefly(fields: &List) -> List {
    let is_implied = |field: &String| {
        let mut rests = fields.iter().filter_map(|it| it.strip_prefix(field));
        rests.any(|rest| rest.starts_with([' ', '.', '[']))
    };
    fields
        .iter()
        .filter(|it| !is_implied(it))
        .cloned()
        .collect()
}

/// The objects that have instances. It takes the MIB files to tell where an index begins.
fn objects(bridge: &Bridge) -> List {
    let line = format!("snmptranslate -M {} -m ALL -Tz", snmp::mib_path());
    let tree = Outcome::of(&mut snmp::tool(bridge, &bridge.trestle.path("snmp"), &line));
    let tree = tree.stdout.replace('"', "");
    let words = Vec::from_iter(tree.split_whitespace());
    let names = BTreeMap::from_iter(words.chunks(2).map(|pair| (pair[1], pair[0])));
    let object = |(instance, kind): (String, String)| {
        let mut above = instance.rmatch_indices('.').map(|(at, _)| &instance[..at]);
        let oid = above.find(|oid| names.contains_key(oid)).unwrap();
        format!("{oid} {} {kind}", names[oid])
    };
    lists::instances(bridge).into_iter().map(object).collect()
}
