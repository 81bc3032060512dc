//! A start that cannot work says why in one line, and changes nothing.

use std::fs;

use super::lifecycle::interface_settings;
use crate::support::*;

/// Runs `trestle run` on `ports`, under a `wrapper` command if there is one.
#[track_caller]
fn refuses(bridge: &Bridge, wrapper: &str, ports: &str, words: &[&str]) {
    let before = interface_settings(bridge);
    let mut command = bridge.namespace.command_line(&format!("env {wrapper}"));
    command
        .args([TRESTLE, "run", "--state-dir"])
        .arg(bridge.trestle.state_dir());
    command
        .args(ports.split_whitespace())
        .env("TRESTLE_RUNTIME_DIR", bridge.trestle.runtime_dir());
    let mut run = Daemon::spawn(command);
    assert!(matches!(run.wait(PATIENCE).unwrap().code(), Some(1 | 2)));

    let said = run.log();
    assert_eq!(said.lines().count(), 1);
    for word in words {
        assert!(said.contains(word), "it should say {word:?}");
    }
    assert_eq!(interface_settings(bridge), before);
}

/// The first port is down, so that a start which touched it would show.
fn two_ports() -> (Bridge, [Host; 2]) {
    let (bridge, hosts) = Bridge::with_hosts();
    bridge.ip("link set p1 down");
    (bridge, hosts)
}

#[test]
fn wrong_port_names_are_refused() {
    let (bridge, _hosts) = two_ports();
    refuses(&bridge, "", "p1 p9", &["no interface", "p9"]);
    refuses(&bridge, "", "p1 p2 p1", &["p1", "twice"]);
    refuses(&bridge, "", "p1 lo", &["lo", "not an Ethernet"]);
}

#[test]
fn a_port_that_something_else_uses_is_refused() {
    let (bridge, _hosts) = two_ports();
    bridge.linux_bridge("", &["p2"]);
    refuses(&bridge, "", "p1 p2", &["p2", "br0", "nomaster"]);
    bridge.ip("link delete br0");

    let [source, object] =
        ["pass.c", "pass.o"].map(|name| bridge.trestle.path(name).display().to_string());
    fs::write(
        &source,
        r#"__attribute__((section("xdp"))) int pass(void *frame) { return 2; }"#,
    )
    .unwrap();
    bridge.run(&format!("clang -target bpf -O2 -c {source} -o {object}"));
    for mode in ["xdpdrv", "xdpgeneric"] {
        bridge.ip(&format!("link set p2 {mode} object {object} section xdp"));
        refuses(&bridge, "", "p1 p2", &["p2", "XDP program"]);
        bridge.ip(&format!("link set p2 {mode} off"));
    }
}

#[test]
fn a_machine_that_cannot_run_it_is_told_so() {
    let (bridge, _hosts) = two_ports();
    refuses(
        &bridge,
        "setpriv --bounding-set=-all --inh-caps=-all",
        "p1 p2",
        &["privilege", "root"],
    );
    refuses(&bridge, "setarch --uname-2.6", "p1 p2", &["too old", "6.6"]);
}

#[test]
fn a_port_with_an_ip_address_must_be_forced() {
    let (mut bridge, [h1, h2]) = two_ports();
    bridge.enable_ipv6(&["p2"]);
    for address in ["192.0.2.1", "2001:db8::1"] {
        bridge.ip(&format!(
            "address flush dev p2 scope global\naddress add {address} dev p2"
        ));
        refuses(&bridge, "", "p1 p2", &["p2", address, "--force"]);
    }
    bridge.start("--no-stp --force p1 p2");
    h1.ping(&h2);
}
