//! The Debian package, from installation to purge.

use std::{fs, path::Path, process::Command};

use serde_json::Value;
use trestle_dataplane::lab::output_of;

use crate::{CHECKOUT, machine::Machine, support::*};

const CONFIG: &str = "/etc/trestle/trestle.toml";
const UNIT: &str = "/lib/systemd/system/trestle.service";

#[test]
fn the_package_installs_bridges_upgrades_and_purges() {
    let output = tempfile::tempdir().unwrap();
    let mut pack = Command::new(Path::new(CHECKOUT).join("scripts/package"));
    pack.args(["--binary", TRESTLE, "--output"])
        .arg(output.path());
    let package = output_of(&mut pack).unwrap();
    // Triggers would only rebuild other packages' caches.
    let install = format!("dpkg --no-triggers --force-unsafe-io --install {package}");

    let machine = Machine::new(&[]);
    machine.run("dpkg --no-triggers --purge trestle");
    machine.run(&install);
    is_complete(&machine);
    let enabled = Outcome::of(&mut machine.command("systemctl is-enabled trestle"));
    assert_eq!(enabled.stdout.trim(), "disabled");

    machine.run(&format!("trestle check --config {CONFIG}"));
    let config = machine.read(CONFIG) + "[[port]]\nname = 'eth1'\n[[port]]\nname = 'eth2'\n";
    fs::write(machine.path(CONFIG), &config).unwrap();
    let mut bridge = machine.start_bridge(&unit_setting(&machine, "ExecStart"));
    machine.passes_traffic();
    machine.run(&unit_setting(&machine, "ExecReload"));
    let shown: Value = serde_json::from_str(&machine.run("trestle show bridge --json")).unwrap();
    let user = machine.run(&format!("ps -o user= -p {}", shown["control_pid"]));
    assert_eq!(user.trim(), "trestle");

    machine.run(&install);
    assert_eq!(machine.read(CONFIG), config);
    machine.passes_traffic();
    assert!(bridge.stop().unwrap().success());

    machine.run("systemctl enable trestle");
    let link = "/etc/systemd/system/multi-user.target.wants/trestle.service";
    let traces = ["/usr/bin/trestle", "/etc/trestle", "/var/lib/trestle", link];
    let exists = |path: &str| machine.path(path).symlink_metadata().is_ok();
    assert_eq!(traces.map(exists), [true; 4]);
    machine.run("dpkg --no-triggers --purge trestle");
    assert_eq!(traces.map(exists), [false; 4]);
}

fn unit_setting(machine: &Machine, key: &str) -> String {
    let unit = machine.read(UNIT);
    let value = unit
        .lines()
        .find_map(|line| line.strip_prefix(&format!("{key}=")));
    value.unwrap().into()
}

fn is_complete(machine: &Machine) {
    let depends = machine.run("dpkg-query --show --showformat ${Depends} trestle");
    assert!(depends.contains("libc6"), "{depends}");
    for name in depends.split(", ").filter_map(|it| it.split(' ').next()) {
        let is_tool = ["gcc", "clang", "llvm", "libllvm", "rustc"]
            .iter()
            .any(|it| name.starts_with(it));
        assert!(!is_tool && !name.ends_with("-dev"), "it depends on {name}");
    }

    // Some machines tell dpkg to leave manuals out, so this asks what the package holds.
    let files = machine.run("dpkg --listfiles trestle");
    for path in [
        "bash-completion/completions/trestle",
        "doc/trestle/configuration.md",
        "doc/trestle/copyright",
        "man/man1/trestle.1.gz",
        "snmp/mibs/PDP-MIB.txt",
        "trestle/grafana/trestle.json",
        "trestle/prometheus/alerts.yml",
    ] {
        assert!(files.contains(&format!("/usr/share/{path}\n")), "no {path}");
    }

    let verify = "systemd-analyze verify --man=no trestle.service trestle@lab.service";
    let verdict = Outcome::of(&mut machine.command(verify));
    let said = verdict.stdout + &verdict.stderr;
    assert!(verdict.success && !said.contains("trestle"), "{said}");
    let template = machine.read("/lib/systemd/system/trestle@.service");
    assert!(template.contains("run --name %i --config /etc/trestle/%i.toml"));
}

#[test]
fn the_default_file_is_valid_with_every_key_in_use_and_shows_true_defaults() {
    let settings = |toml: &str| -> Value {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, toml).unwrap();
        let mut check = Command::new(TRESTLE);
        check.args(["check", "--json", "--config"]).arg(file.path());
        serde_json::from_str(&output_of(&mut check).unwrap()).unwrap()
    };
    let shipped = include_str!("../../packaging/trestle.toml");
    let keys = |text: &'static str| {
        let lines = text.lines().filter_map(|line| line.strip_prefix('#'));
        lines.filter(|line| !line.starts_with(' '))
    };

    let everything = settings(&Vec::from_iter(keys(shipped)).join("\n"));
    assert_eq!(everything["port"][0]["name"], "eth1");
    let (_, tables) = shipped.split_once("show the defaults").unwrap();
    let defaults = keys(tables).filter(|line| !line.contains("# example"));
    assert_eq!(
        settings(&Vec::from_iter(defaults).join("\n")),
        settings(shipped)
    );
}
