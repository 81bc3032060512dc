//! Today's binary against each release in `tests/releases`: what a release saved still opens
//! whole, and nothing that it offered is gone.

mod command_line;
mod lists;
mod network;
mod record;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use serde_json::Value;

use self::network::Network;
use crate::support::{snmp::Manager, *};

/// Keys for which the same commands now give another value, because the release's was wrong.
/// What the release saved for them must still open as it was.
const CORRECTED: [&str; 1] = [
    // A row made without dot1dStaticAllowedToGoTo stands for later ports too.
    "static[02:00:00:00:01:08].ports",
];

/// Another datapath would show among the settings.
const AS_RECORDED: &str = "--datapath auto";

type List = BTreeSet<String>;

/// The fixture of one release.
struct Release(PathBuf);

impl Release {
    fn all() -> Vec<Self> {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases");
        let entries = fs::read_dir(folder).unwrap();
        let all = Vec::from_iter(entries.map(|entry| Self(entry.unwrap().path())));
        assert!(!all.is_empty());
        all
    }

    #[track_caller]
    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.join(file)).unwrap()
    }

    #[track_caller]
    fn list(&self, file: &str) -> List {
        let list = List::from_iter(self.read(file).lines().map(String::from));
        assert!(!list.is_empty(), "{file} is empty");
        list
    }
}

/// Waits until `today` has every line of `released`.
#[track_caller]
fn expect_all(what: &str, released: &List, mut today: impl FnMut() -> List) {
    wait_for_eq(&format!("the {what} that are gone"), List::new(), || {
        released - &today()
    });
}

#[test]
fn every_released_command_and_flag_is_still_taken() {
    for release in Release::all() {
        let mut lines = &release.list("commands.txt") | &release.list("aliases.txt");
        lines.retain(|line| !command_line::is_taken(line));
        assert_eq!(lines, List::new(), "these are gone");
    }
    for line in [
        "port drop",
        "run --stp",
        "run --cpus",
        "run --force <X>",
        "run --datapath dpdk",
    ] {
        assert!(!command_line::is_taken(line), "{line}");
    }
}

#[test]
fn the_released_changes_give_the_same_settings() {
    for release in Release::all() {
        let mut network = Network::new(&release, Path::new(TRESTLE));
        network.bridge.start(AS_RECORDED);
        network.make_changes(&release);
        network.bridge.restart();
        let mut keys = release.list("keys.txt");
        keys.retain(|line| !CORRECTED.iter().any(|key| line.starts_with(key)));
        assert_eq!(&keys - &lists::keys(&network.bridge), List::new());
    }
}

#[test]
fn a_released_state_directory_opens_whole() {
    for release in Release::all() {
        let saved: Value = serde_json::from_str(&release.read("state/state.json")).unwrap();
        let mut network = Network::new(&release, Path::new(TRESTLE));
        network.restore_state(&release);

        // The second start reads the file as the first has written it again.
        for start in 1..=2 {
            let bridge = &mut network.bridge;
            bridge.start(AS_RECORDED);
            assert_eq!(
                &release.list("keys.txt") - &lists::keys(bridge),
                List::new()
            );
            assert_eq!(bridge.show("bridge")["address"], saved["address"]);
            for port in bridge.show("ports").as_array().unwrap() {
                let name = port["name"].as_str().unwrap();
                assert_eq!(port["number"], saved["port_numbers"][name], "{name}");
            }
            assert_secrets_and_identity_hold(bridge, &release, start);
            assert!(!bridge.log().contains("dropped"), "{}", bridge.log());
            bridge.stop();
        }
    }
}

/// `show config` hides the secrets, so they are tried.
fn assert_secrets_and_identity_hold(bridge: &Bridge, release: &Release, starts: i64) {
    const NOC: &str = "-v3 -u noc -l authPriv -a SHA-256 -A correct-horse -x AES -X battery-staple";
    let (engine, boots) = lists::engine(&Manager::with(bridge, NOC, "127.0.0.1"));
    let recorded = release.read("engine.txt");
    assert_eq!(format!("{engine} {}\n", boots - starts), recorded);
    Manager::new(bridge).set("1.3.6.1.2.1.1.5.0 s sw1");
}

#[test]
fn every_released_json_field_metric_and_object_is_still_served() {
    for release in Release::all() {
        let mut network = Network::new(&release, Path::new(TRESTLE));
        network.restore_state(&release);
        network.bridge.start("");
        network.fill_tables();
        let bridge = &network.bridge;
        expect_all("JSON fields", &release.list("json-fields.txt"), || {
            lists::json_fields(bridge)
        });
        expect_all("metrics", &release.list("metrics.txt"), || {
            lists::metrics(bridge)
        });
        let objects = release.list("oids.txt");
        expect_all("objects", &objects, || lists::served(bridge, &objects));
    }
}
