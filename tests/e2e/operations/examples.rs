//! The manual's commands. Those that speak to a bridge are run against one; the rest are parsed.

use std::{fs, path::Path, process::Command};

use super::documentation::{blocks, pages};
use crate::support::{snmp::mib_path, *};

/// All that the examples take for granted.
const SETTINGS: &str = "
port = [{ name = 'eth1' }, { name = 'eth2' }, { name = 'p3' }, { name = 'eth3' }, { name = 'eth4' },
        { name = 'mgmt0', local = true }]
[lmp]
[snmp]
read_community = 'public'
write_community = 's3cret'
[[snmp.user]]
name = 'noc'
auth = 'sha256'
auth_password = 'correct horse'
privacy_password = 'battery staple'
access = 'read-write'
";
const PORTS: [(&str, u32); 5] = [
    ("eth1", 2),
    ("eth2", 41),
    ("p3", 3),
    ("eth3", 4),
    ("eth4", 5),
];

/// The lines of a page's shell and console blocks, without `sudo`.
fn commands(page: &str) -> Vec<String> {
    let page = page.replace("\\\n", "");
    let typed = blocks(&page, "console").flat_map(str::lines);
    let typed = typed.filter_map(|line| line.strip_prefix("$ "));
    let lines = blocks(&page, "sh").flat_map(str::lines).chain(typed);
    let plain = |line: &str| line.replace("sudo ", "").replace("target/release/", "");
    lines.map(plain).collect()
}

fn bash(command: &mut Command, script: &str) {
    let outcome = Outcome::of(command.args(["-e", "-c", script]));
    assert!(outcome.success, "{script}\n{}", outcome.stderr);
}

fn define_trestle() -> String {
    format!("trestle() {{ '{TRESTLE}' \"$@\"; }}\n")
}

#[test]
fn every_command_parses_and_every_script_exists() {
    let (root, mut parsed) = (Path::new(env!("CARGO_MANIFEST_DIR")), 0);
    for (_, page) in pages() {
        let quoted = page.split('`').filter(|it| it.starts_with("trestle "));
        let without_placeholder = |it: &&str| !it.contains(|c: char| c.is_uppercase() || c == '[');
        let quoted = quoted.filter(without_placeholder).map(String::from);
        for line in commands(&page).into_iter().chain(quoted) {
            bash(Command::new("bash").arg("-n"), &line);
            let first = line.split(['|', '#', '\\']).next().unwrap();
            match first.split(' ').next().unwrap() {
                "trestle" => {
                    // The words in front of --help are checked first.
                    bash(
                        &mut Command::new("bash"),
                        &(define_trestle() + first + " --help"),
                    );
                    parsed += 1;
                }
                script if script.contains('/') => assert!(root.join(script).is_file(), "{script}"),
                _ => {}
            }
        }
    }
    assert!(parsed > 50, "{parsed}");
}

#[test]
fn the_commands_that_speak_to_a_bridge_succeed() {
    let run = run_on_a_bridge(None);
    assert!(run > 20, "{run}");
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn the_commands_that_name_mib_objects_succeed() {
    assert!(run_on_a_bridge(Some(&mib_path())) > 0);
}

/// Runs each page's commands on a bridge of its own, and counts them. With `mibs` it takes only
/// the pages that need MIB files; without, it leaves out the commands that do.
fn run_on_a_bridge(mibs: Option<&str>) -> usize {
    let needs_mibs = |line: &String| line.starts_with("put") || line.contains("-MIB");
    let speaks = [
        "trestle set",
        "trestle unset",
        "trestle show",
        "trestle explain",
        "snmp",
        "put",
        "curl",
        "ip ",
    ];
    let mut run = 0;
    for (_, page) in pages() {
        let mut lines = commands(&page);
        lines.retain(|line| speaks.iter().any(|start| line.starts_with(start)));
        if mibs.is_none() {
            lines.retain(|line| !needs_mibs(line));
        } else if !lines.iter().any(needs_mibs) {
            continue;
        }
        if lines.is_empty() {
            continue;
        }
        let mut bridge = Bridge::new("bridge");
        for (name, index) in PORTS {
            let far = index + 100;
            bridge.ip(&format!(
                "link add {name} index {index} type veth peer name far{far} index {far}"
            ));
        }
        bridge.configure(SETTINGS);
        bridge.start("");
        let mut command = snmp::tool(&bridge, &bridge.trestle.path("snmp"), "bash");
        command.env("TRESTLE_RUNTIME_DIR", bridge.trestle.runtime_dir());
        command.env("MIBDIRS", mibs.unwrap_or_default());
        let script = lines.join("\n").replace("switch1", "127.0.0.1");
        let script = script.replace("curl ", "curl --fail --noproxy '*' ");
        bash(&mut command, &(define_trestle() + &script));
        run += lines.len();
    }
    run
}

#[test]
fn every_yaml_block_is_a_valid_prometheus_configuration() {
    let (folder, mut checked) = (tempfile::tempdir().unwrap(), 0);
    let rules = Path::new(env!("CARGO_MANIFEST_DIR")).join("packaging/prometheus/alerts.yml");
    fs::copy(rules, folder.path().join("alerts.yml")).unwrap();
    for (_, page) in pages() {
        for block in blocks(&page, "yaml") {
            fs::write(folder.path().join("example.yml"), block).unwrap();
            let check = "promtool check config example.yml";
            bash(Command::new("bash").current_dir(&folder), check);
            checked += 1;
        }
    }
    assert!(checked > 0);
}
