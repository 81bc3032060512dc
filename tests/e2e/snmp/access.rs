//! Addresses, credentials, and requests that must get nowhere.

use std::net::UdpSocket;

use serde_json::json;

use super::*;
use crate::metrics::Scrape;
use crate::support::snmp::Manager;
use crate::support::*;

const SECRETS: [&str; 4] = [
    "r3ad-secret",
    "wr1te-secret",
    "correct-horse",
    "battery-staple",
];

fn is_answered(manager: &Manager) -> bool {
    manager.try_run("snmpget -t 0.2", SYS_UP_TIME).success
}

fn socket(node: &Node, address: &str) -> UdpSocket {
    let socket = node.enter(|| UdpSocket::bind(address)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Has `snmpset` talk to the agent through us, and returns its last request.
fn record_set(bridge: &Bridge, variables: &str) -> Vec<u8> {
    let relay = socket(bridge, "127.0.0.1:1161");
    let mut command = Manager::with(bridge, AS_NOC, "127.0.0.1:1161").command("snmpset");
    command.args(variables.split(' '));
    let mut snmpset = Daemon::spawn(command);
    let mut buffer = [0; 2000];
    let [_discovery, set] = [(); 2].map(|()| {
        let (length, manager) = uninterrupted(|| relay.recv_from(&mut buffer)).unwrap();
        let request = buffer[..length].to_vec();
        relay.send_to(&request, "127.0.0.1:161").unwrap();
        let length = uninterrupted(|| relay.recv(&mut buffer)).unwrap();
        relay.send_to(&buffer[..length], manager).unwrap();
        request
    });
    assert!(snmpset.wait(PATIENCE).unwrap().success());
    set
}

#[test]
fn a_recorded_set_is_not_carried_out_by_a_later_control_process() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.configure(NOC);
    bridge.start("--no-stp p1");
    let noc = Manager::with(&bridge, AS_NOC, "127.0.0.1");
    let recorded = record_set(&bridge, &format!("{SYS_LOCATION} s recorded"));
    let stranger = socket(&bridge, "127.0.0.1:0");
    for restarts in 1..=2 {
        noc.set(&format!("{SYS_LOCATION} s safe"));
        replace_control_process(&bridge);
        stranger.send_to(&recorded, "127.0.0.1:161").unwrap();
        assert_eq!(noc.get(SYS_LOCATION), "safe");
        assert_eq!(bridge.show("snmp")["failures"]["replay"], restarts);
    }
}

#[test]
fn hostile_requests_change_nothing_and_are_counted_and_no_secret_shows() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.configure(&format!(
        "[snmp]\nread_community = 'r3ad-secret'\nwrite_community = 'wr1te-secret'\n{NOC}"
    ));
    bridge.start("--no-stp p1");
    let noc = Manager::with(&bridge, AS_NOC, "127.0.0.1");
    let recorded = record_set(&bridge, &format!("{SYS_LOCATION} s recorded"));
    noc.set(&format!("{SYS_LOCATION} s safe"));

    for (credentials, complaint) in [
        ("-v2c -c public -t 0.2", "Timeout"),
        ("-v1 -c wr1te-secre -t 0.2", "Timeout"),
        ("-v2c -c r3ad-secret", "noAccess"),
        (&AS_NOC.replace("-u noc", "-u eve"), "Unknown user name"),
        (
            &AS_NOC.replace("correct", "wrong"),
            "Authentication failure",
        ),
        (&AS_NOC.replace("battery", "wrong"), "Decryption error"),
        (
            &AS_NOC.replace("authPriv", "authNoPriv"),
            "authorizationError",
        ),
        (&format!("{AS_NOC} -n other"), "Bad context"),
    ] {
        let manager = Manager::with(&bridge, credentials, "127.0.0.1");
        let outcome = manager.try_run("snmpset", &format!("{SYS_LOCATION} s changed"));
        assert!(
            outcome.stderr.contains(complaint) && outcome.stdout.is_empty(),
            "{credentials}: {outcome:?}"
        );
    }
    let stranger = socket(&bridge, "127.0.0.1:0");
    let unknown_version = b"\x30\x03\x02\x01\x09";
    for datagram in [
        &recorded,
        &recorded[..40],
        &[],
        &[0x30; 60_000],
        unknown_version,
    ] {
        stranger.send_to(datagram, "127.0.0.1:161").unwrap();
    }

    // Requests are served in turn, so the stranger's have been by now.
    assert_eq!(noc.get(SYS_LOCATION), "safe");
    stranger.set_nonblocking(true).unwrap();
    assert!(
        stranger.recv(&mut [0; 1]).is_err(),
        "the stranger got a reply"
    );
    let Scrape(metrics) = Scrape::of(&bridge);
    let shown = bridge.show("snmp");
    for (reason, count, object) in [
        ("bad_version", 1, "2.1.11.3"),
        ("bad_community", 2, "2.1.11.4"),
        ("bad_community_use", 1, "2.1.11.5"),
        ("malformed", 3, "2.1.11.6"),
        ("unknown_context", 1, "6.3.12.1.5"),
        ("unknown_user", 1, "6.3.15.1.1.3"),
        ("wrong_digest", 1, "6.3.15.1.1.5"),
        ("decryption_error", 1, "6.3.15.1.1.6"),
        ("unauthorized", 1, ""),
        ("replay", 1, ""),
    ] {
        assert_eq!(shown["failures"][reason], count, "{reason}");
        assert!(
            metrics.contains(&format!(
                "trestle_snmp_failures_total{{reason=\"{reason}\"}} {count}\n"
            )),
            "{reason}"
        );
        if !object.is_empty() {
            assert_eq!(
                noc.number(&format!("1.3.6.1.{object}.0")),
                count,
                "{reason}"
            );
        }
    }

    let mut visible = vec![metrics, format!("{:?}", noc.walk("1"))];
    for what in ["snmp", "bridge", "config"] {
        visible.extend([
            bridge.cli(&format!("show {what}")),
            bridge.show(what).to_string(),
        ]);
    }
    bridge.configure("[snmp]\nwrite_community = 'wr1te-secret' oops\n");
    visible.extend([format!("{:?}", bridge.try_cli("reload")), bridge.log()]);
    for text in visible {
        assert!(
            !SECRETS.iter().any(|secret| text.contains(secret)),
            "{text}"
        );
    }
}

#[test]
fn every_hash_works_and_each_user_has_its_own_access() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    let hashes = [
        ("sha1", "SHA"),
        ("sha224", "SHA-224"),
        ("sha384", "SHA-384"),
        ("sha512", "SHA-512"),
    ];
    let user = |name, auth| {
        format!("[[snmp.user]]\nname = '{name}'\nauth = '{auth}'\nauth_password = 'password1'\n")
    };
    let users = hashes.map(|(auth, _)| user(auth, auth) + "privacy_password = 'password2'\n");
    bridge.configure(&(users.concat() + &user("plain", "sha1")));
    bridge.start("--no-stp p1");

    let encrypted =
        hashes.map(|(name, hash)| format!("-u {name} -a {hash} -l authPriv -x AES -X password2"));
    for user in encrypted
        .iter()
        .map(String::as_str)
        .chain(["-u plain -a SHA -l authNoPriv"])
    {
        let manager = Manager::with(&bridge, &format!("-v3 -A password1 {user}"), "127.0.0.1");
        assert!(manager.get("1.3.6.1.2.1.1.1.0").starts_with("Trestle "));
        assert_eq!(
            manager.set_fails(&format!("{SYS_LOCATION} s x")),
            "noAccess"
        );
    }
    assert!(
        !is_answered(&Manager::new(&bridge)),
        "users replace the default community"
    );
}

#[test]
fn addresses_and_communities_change_while_running() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    bridge.enable_ipv6(&["lo"]);
    bridge.configure("");
    bridge.start("--no-stp p1");
    let public = Manager::new(&bridge);
    assert_eq!(public.get("1.3.6.1.2.1.2.1.0"), "1");

    bridge.configure("[snmp]\nlisten = ['0.0.0.0:161', '[::]:161']\n");
    assert!(bridge.try_cli("reload").stderr.contains("read_community"));
    bridge.configure("[snmp]\nlisten = ['0.0.0.0:161', '[::]:161']\nread_community = 'new'\nmax_message_size = 500\n");
    bridge.cli("reload");
    let listening =
        json!([{"address": "0.0.0.0:161", "fault": null}, {"address": "[::]:161", "fault": null}]);
    wait_for_eq("the addresses", listening, || {
        bridge.show("snmp")["listen"].take()
    });
    assert_eq!(
        Manager::with(&bridge, "-v2c -c new", "udp6:[::1]").get("1.3.6.1.2.1.2.1.0"),
        "1"
    );
    assert!(!is_answered(&public));

    // A connected socket hears only the address that it asked. This asks for all that fits.
    let manager = socket(&bridge, "127.0.0.1:0");
    manager.connect("127.0.0.9:161").unwrap();
    manager.send(b"\x30\x1d\x02\x01\x01\x04\x03new\xa5\x13\x02\x01\x07\x02\x01\0\x02\x02\x7f\xff\x30\x07\x30\x05\x06\x01\x2b\x05\0").unwrap();
    let length = uninterrupted(|| manager.recv(&mut [0; 9000])).unwrap();
    assert!((400..=500).contains(&length), "{length}");
}

#[test]
fn a_taken_address_is_fatal_only_if_it_was_asked_for() {
    let (mut bridge, [_h1]) = Bridge::with_hosts();
    let owner = socket(&bridge, "127.0.0.1:161");
    let refusal = bridge.start_fails("--no-stp --snmp 127.0.0.1:161 p1");
    assert!(
        refusal.contains("cannot listen for SNMP on 127.0.0.1:161"),
        "{refusal}"
    );

    bridge.start("--no-stp p1");
    bridge.wait_for_log("cannot listen for SNMP");
    bridge.cli("set snmp.listen 127.0.0.1:161");
    drop(owner);
    let manager = Manager::new(&bridge);
    wait_until("the agent takes the address", || is_answered(&manager));
}
