//! Routing domains that forward by what they learn.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{configure, oid, peer, router};
use crate::metrics::Scrape;
use crate::support::snmp::{Manager, TrapReceiver, mib_path};
use crate::support::*;

const NONE: [&str; 0] = [];

/// Domain N owns 10.N.0.0/16, and has 10.N.0.1. Domains N and N+1 share 192.168.N.0/24.
fn line<const N: usize>(settings: &str) -> [Bridge; N] {
    let routers = std::array::from_fn(|index| router(&format!("r{}", index + 1)));
    for pair in routers.windows(2) {
        link(&pair[0], "east", &pair[1], "west");
    }
    for (own, router) in (1..).zip(&routers) {
        router.namespace.sysctl("net/ipv4/ip_forward", "1").unwrap();
        router.ip(&format!("address add 10.{own}.0.1/32 dev lo"));
        let mut settings =
            format!("retransmit_time = '1s'\nprefixes = ['10.{own}.0.0/16']\n{settings}\n");
        for (end, other) in [("west", own - 1), ("east", own + 1)] {
            if (1..=N).contains(&other.into()) {
                let subnet = format!("192.168.{}", u8::min(own, other));
                router.ip(&format!("address add {subnet}.{own}/24 dev {end}"));
                settings += &peer(other, &format!("{subnet}.{other}"), other);
            }
        }
        configure(router, own, &settings);
    }
    routers
}

/// `PREFIX via NEXT-HOP` for each route of IDRP's in a table.
fn kernel_routes(router: &Node, table: &str) -> Vec<String> {
    let all: Vec<Value> =
        serde_json::from_str(&router.run("ip -4 -json route show table all proto 45")).unwrap();
    all.iter()
        .filter(|route| route["table"].as_str().unwrap_or("main") == table)
        .map(|route| format!("{} via {}", route["dst"], route["gateway"]).replace('"', ""))
        .collect()
}

#[track_caller]
fn expect_routes<const N: usize>(router: &Node, table: &str, routes: [&str; N]) {
    wait_for_eq("the kernel's routes", routes, || {
        kernel_routes(router, table)
    });
}

#[test]
fn a_ping_crosses_three_domains_and_snmp_stops_and_starts_a_peer() {
    let [mut a, mut b, mut c] = line("kernel_table = 254");
    let traps = TrapReceiver::start(&b);
    for router in [&mut a, &mut b, &mut c] {
        router.start("p1");
    }
    let both = ["10.2.0.0/16 via 192.168.1.2", "10.3.0.0/16 via 192.168.1.2"];
    let ping = || {
        a.try_run("ping -n -c 1 -W 0.3 -I 10.1.0.1 10.3.0.1")
            .success
    };
    expect_routes(&a, "main", both);
    wait_until("a ping crosses the middle domain", ping);

    let shown = a.show("idrp");
    assert_eq!(shown["peers"][0]["state"], "established");
    assert_eq!(shown["routes"][2]["prefixes"], json!(["10.3.0.0/16"]));
    assert_eq!(
        shown["routes"][2]["path"],
        json!(["49.03", "49.02", "49.01"])
    );
    assert!(a.cli("show idrp").contains("49.03 49.02 49.01"));
    let Scrape(metrics) = Scrape::of(&a);
    assert!(metrics.contains("\ntrestle_idrp_routes 3\n"));
    assert!(metrics.contains("\ntrestle_idrp_peer_up{peer=\"192.168.1.2\"} 1\n"));

    let (manager, admin_status) = (Manager::new(&b), oid("22.1.18.3"));
    assert_eq!(
        manager.set_fails(&format!("{admin_status} i 2")),
        "wrongValue"
    );
    manager.set(&format!("{admin_status} i 0"));
    assert_eq!(manager.number(&admin_status), 0);
    expect_routes(&a, "main", [both[0]]);
    expect_routes(&c, "main", NONE);
    assert!(!ping());
    wait_until("a trap tells that peer 3 left ESTABLISHED", || {
        traps.received(&oid("0.5")).iter().any(|trap| {
            trap.value(&oid("22.1.19.3")) == Some("4") && trap.value(&oid("23.10")) == Some("5")
        })
    });

    manager.set(&format!("{admin_status} i 1"));
    expect_routes(&a, "main", both);
    wait_until("the ping crosses again", ping);
    let established = traps.expect_nth(&oid("0.6"), 3);
    assert_eq!(established.value(&oid("23.2")), Some("192.168.2.3"));
}

#[test]
fn kernel_routes_are_restored_and_never_left_behind() {
    let [mut a, mut b] = line("kernel_table = 1000");
    a.ip("route add 10.2.0.0/16 via 192.168.1.9 table 1000");
    a.start("p1");
    b.start("p1");
    let learned = ["10.2.0.0/16 via 192.168.1.2"];
    expect_routes(&a, "1000", learned);

    a.ip("route flush table 1000 proto 45");
    expect_routes(&a, "1000", learned);

    a.cli("set idrp.kernel_table 100");
    expect_routes(&a, "100", learned);
    assert_eq!(kernel_routes(&a, "1000"), NONE);
    assert!(a.ip("route show table 1000").contains("via 192.168.1.9"));

    // The supervisor is frozen first, so that neither process can tidy up after the other.
    a.signal(Signal::STOP);
    a.signal_control(Signal::KILL);
    a.kill();
    b.stop();
    assert_eq!(kernel_routes(&b, "1000"), NONE);
    assert_eq!(kernel_routes(&a, "100"), learned);
    a.start_again();
    expect_routes(&a, "100", NONE);
}

#[test]
fn a_killed_control_process_costs_no_connection_route_or_count() {
    let [mut a, mut b, mut c] = line("kernel_table = 254");
    for router in [&mut a, &mut b, &mut c] {
        router.start("p1");
    }
    expect_routes(
        &a,
        "main",
        ["10.2.0.0/16 via 192.168.1.2", "10.3.0.0/16 via 192.168.1.2"],
    );
    expect_routes(
        &b,
        "main",
        ["10.1.0.0/16 via 192.168.1.1", "10.3.0.0/16 via 192.168.2.3"],
    );
    expect_routes(
        &c,
        "main",
        ["10.1.0.0/16 via 192.168.2.2", "10.2.0.0/16 via 192.168.2.2"],
    );
    let monitors = [&a, &b, &c].map(|router| {
        let monitor = router.spawn("ip -4 monitor route");
        wait_until("the monitor listens", || {
            router.ip("route add 10.9.0.0/16 dev lo\nroute del 10.9.0.0/16 dev lo");
            monitor.log().contains("10.9.0.0/16")
        });
        monitor
    });
    let received = |router| Scrape::of(router).sum("trestle_idrp_peer_received_updates_total", &[]);
    let before = [&a, &b, &c].map(received);

    b.signal_control(Signal::KILL);
    wait_until("a new control process answers", || {
        b.try_cli("show idrp").success
    });
    assert!(received(&b) >= before[1]);
    wait_until("the routes have been refreshed", || {
        let now = [&a, &b, &c].map(received);
        now.iter()
            .zip(before)
            .all(|(now, before)| *now >= before + 2.0)
    });
    wait_for_eq("the prefixes", 3, || b.show("idrp")["prefixes"].take());
    for (router, monitor) in [&a, &b, &c].into_iter().zip(monitors) {
        let changes = monitor.log();
        let lost = |line: &str| line.contains("Deleted") && line.contains("proto 45");
        assert!(!changes.lines().any(lost), "{changes}");
        assert!(!router.log().contains("is close"), "{}", router.log());
    }
}

#[test]
fn packets_that_ask_for_low_delay_take_the_quicker_path() {
    let [mut a, mut b, mut c] = line("kernel_table = 254\ntransit_delay = 2");
    // Domain 4 has domain 3's prefix too. It is nearer, but slower.
    let mut slow = router("slow");
    link(&a, "south", &slow, "south");
    for (end, own) in [(&a, 1), (&slow, 4)] {
        end.ip(&format!("address add 192.168.4.{own}/24 dev south"));
    }
    let settings = "retransmit_time = '1s'\nprefixes = ['10.3.0.0/16']\ntransit_delay = 9\n";
    configure(
        &slow,
        4,
        &(settings.to_owned() + &peer(1, "192.168.4.1", 1)),
    );
    let file = std::fs::read_to_string(a.trestle.config_path()).unwrap();
    a.configure(&(file + &peer(4, "192.168.4.4", 4)));
    for router in [&mut a, &mut b, &mut c, &mut slow] {
        router.start("p1");
    }
    let next_hop = |tos| {
        let found = a
            .try_run(&format!("ip route get 10.3.0.1 tos {tos}"))
            .stdout;
        found
            .split(' ')
            .skip_while(|word| *word != "via")
            .nth(1)
            .unwrap_or_default()
            .to_owned()
    };
    wait_for_eq("the next hops", ["192.168.4.4", "192.168.1.2"], || {
        ["0", "0x10"].map(next_hop)
    });
    let shown = a.show("idrp")["qos_routes"]["transit_delay"].take();
    let mut values = shown.as_array().unwrap().iter();
    assert!(values.any(|it| it["prefixes"] == json!(["10.3.0.0/16"]) && it["value"] == 4));
    assert!(a.cli("show idrp").contains("Routes by transit_delay"));
    assert_eq!(
        Scrape::of(&a).sum("trestle_idrp_qos_routes", &["transit_delay"]),
        3.0
    );

    a.stop();
    assert_eq!(kernel_routes(&a, "main"), NONE);
}

#[test]
fn idrp_and_its_kernel_routes_can_be_turned_on_and_off_while_running() {
    let [mut a, mut b] = line("kernel_table = 254");
    let settings = std::fs::read_to_string(a.trestle.config_path()).unwrap();
    a.configure("");
    a.start("p1");
    b.start("p1");
    assert_eq!(a.show("idrp")["enabled"], false);

    a.configure(&settings);
    a.cli("reload");
    expect_routes(&a, "main", ["10.2.0.0/16 via 192.168.1.2"]);
    expect_routes(&b, "main", ["10.1.0.0/16 via 192.168.1.1"]);

    a.configure("");
    a.cli("reload");
    expect_routes(&a, "main", NONE);
    expect_routes(&b, "main", NONE);
}

/// Two speakers, of which the first has a row in every table of the MIB.
fn pair_with_full_tables() -> ([Bridge; 2], Manager) {
    let settings = "net = '49.01.aa'\ninterior_routers = ['10.1.0.9']\nresidual_error = 4000000000\n\
                    confederations = [['a1', 'a2', 'a3', 'a4', 'a5', 'a6'], ['b1']]";
    let [mut a, mut b] = line(settings);
    let file = std::fs::read_to_string(a.trestle.config_path()).unwrap();
    a.configure(&(file + &peer(9, "192.168.1.9", 1)));
    a.start("p1");
    b.start("p1");
    let manager = Manager::new(&a);
    wait_for_eq("bisUpdatesIn", 2, || manager.number(&oid("22.1.13.2")));
    wait_for_eq("bisRemoteSnpa", b.mac_of("west").0, || {
        manager.octets(&oid("22.1.8.2"))
    });
    ([a, b], manager)
}

#[test]
fn the_mib_reports_the_settings_and_the_routes() {
    let ([a, _b], manager) = pair_with_full_tables();
    for (arcs, value) in [
        ("2.1.1.192.168.1.1", "192.168.1.1"),
        ("5.1.3.9", "192.168.1.9"),
        ("6.1.3.1", "10.1.0.9"),
        ("7.1.3.2", "192.168.1.2"),
        ("8.1.4.1", "16"),
        ("9.1.3.1", "6"),
        ("9.1.3.2", "0"),
        ("9.1.2.3", "2"),
        ("16.0", "1"),
        ("19.0", "4000000000"),
        ("22.1.19.2", "5"),
        ("22.1.19.9", "3"),
    ] {
        assert_eq!(manager.get(&oid(arcs)), value, "{arcs}");
    }
    let own_snpa = format!("10.1.2.{}", a.ifindex("east"));
    for (arcs, value) in [
        ("3.0", &[0x49, 1, 0xaa][..]),
        ("7.1.5.2", &[0x49, 2]),
        ("8.1.5.1", &[10, 1, 0, 0]),
        ("9.1.4.2", &[0xa6]),
        (&own_snpa, &a.mac_of("east").0),
    ] {
        assert_eq!(manager.octets(&oid(arcs)), value, "{arcs}");
    }
}

#[test]
#[cfg_attr(not(shared), ignore = "needs ../shared")]
fn the_mib_is_valid_and_the_agent_serves_all_of_it() {
    let path = mib_path();
    let ([a, _b], manager) = pair_with_full_tables();
    let smi = |tool| {
        let mut command = a.namespace.command_line(tool);
        let file = concat!(env!("CARGO_MANIFEST_DIR"), "/mibs/IDRP-MIB.txt");
        let outcome = Outcome::of(command.env("SMIPATH", &path).arg(file));
        assert!(outcome.success && outcome.stderr.is_empty(), "{outcome:?}");
        outcome.stdout
    };
    smi("smilint -l 6");
    let tree = smi("smidump -f tree");
    let readable = tree
        .lines()
        .filter(|line| line.contains(" r-n ") || line.contains(" rwn "));
    let defined = readable.filter_map(|line| line.rsplit(' ').next()?.split('(').next());

    let walk = manager.try_run(
        &format!("snmpwalk -M {path} -m IDRP-MIB -Os"),
        "IDRP-MIB::idrp",
    );
    assert!(!walk.stdout.contains("Wrong Type"), "{walk:?}");
    let served = walk.stdout.lines().filter(|line| line.contains(" = "));
    let served = served.filter_map(|line| line.split('.').next());
    assert_eq!(BTreeSet::from_iter(served), BTreeSet::from_iter(defined));
}
