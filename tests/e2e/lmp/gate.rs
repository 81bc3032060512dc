//! An enforced port passes no frame until it has verified, and loses none once it has.

use super::*;

const RATE: u32 = 500;

/// A's settings, with `p1` as `cable` has it. The cable does end at interface 2.
fn configure(a: &Bridge, cable: &str, expected: u32) {
    a.configure(&format!(
        "port = [{{ name = 'p2', stp.edge = true }}, {{ name = 'p3', stp.edge = true }}, {cable}]
        [lmp]
        dead_interval = '10s'
        channel = [{{ id = 1, address = '10.1.0.2' }}]
        te_link = [{{ id = 100, ports = ['p1'], enforce = true, test_dead_interval = '10s' }}]
        data_link = [{{ name = 'p1', remote_id = {expected} }}]"
    ));
}

/// A, which is not running, has hosts 1 and 3. B passes all between its `p1` and host 2.
fn network() -> ([Bridge; 2], [Host; 3]) {
    let [a, mut b] = two_bridges();
    link(&a, "p1", &b, "p1");
    let hosts = [(&a, "p2", 1), (&b, "p2", 2), (&a, "p3", 3)];
    let hosts = hosts.map(|(bridge, port, number)| Host::attach(bridge, port, number));
    b.configure(
        "[lmp]
        dead_interval = '10s'
        channel = [{ id = 1, address = '10.1.0.1' }]
        te_link = [{ id = 200, ports = ['p1'], test_dead_interval = '10s' }]
        data_link = [{ name = 'p1', local_id = 2 }]",
    );
    b.start("--no-stp p1 p2");
    ([a, b], hosts)
}

fn passes_nothing_until_verified(arguments: &str, keys: &str) {
    let ([mut a, _b], [h1, h2, h3]) = network();
    let wires = [h1.wire(), h2.wire()];
    let cable = a.wire_on("p1");
    let _floods = [(&h1, h1.mac), (&h2, h2.mac)]
        .map(|(host, from)| host.flood(RATE, move |n| frame::numbered(Mac::BROADCAST, from, n)));
    cable.next_numbered();
    drop(cable);

    // Host 3 shows that the bridge is flooding all the while.
    let expect_shut = |when: &str| {
        let witness = h3.wire();
        (0..50).for_each(|_| drop(witness.next_numbered()));
        for wire in &wires {
            let leaked = Vec::from_iter(wire.drain().iter().filter_map(|it| frame::number(it)));
            assert!(leaked.is_empty(), "{when}, these passed: {leaked:?}");
        }
    };
    let port = format!("{{ name = 'p1', {keys} }}");
    configure(&a, &port, 9);
    a.start(arguments);
    wait_for_eq("the data link", "miswired", || {
        column(&a, "data_links", "state")
    });
    expect_shut("at start");

    for port in [&port.replace("name", "alias = 'uplink', name"), "", &port] {
        configure(&a, port, 9);
        a.cli("reload");
        expect_shut("across a reload");
    }
    kill_control(&a);
    expect_shut("across a control restart");
    assert_eq!(column(&a, "data_links", "held"), "true");

    configure(&a, &port, 2);
    a.cli("reload");
    wires.iter().for_each(|wire| drop(wire.next_numbered()));
}

#[test]
fn an_enforced_port_passes_nothing_until_verified_with_no_spanning_tree() {
    passes_nothing_until_verified("--no-stp", "enabled = true");
}

#[test]
fn an_enforced_port_passes_nothing_until_verified_with_bpdu_filter() {
    passes_nothing_until_verified("", "stp.bpdu_filter = true");
}

#[test]
fn a_verified_port_loses_nothing_to_enforce_or_to_a_control_restart() {
    let ([mut a, _b], [h1, h2, _h3]) = network();
    configure(&a, "{ name = 'p1' }", 2);
    a.start("--no-stp");
    h1.ping(&h2);
    let (from, to, receiver) = (h1.mac, h2.mac, h2.wire());
    let flood = h1.flood(RATE, move |n| frame::numbered(to, from, n));
    for enforce in [false, true, false] {
        a.cli(&format!("set lmp.te_link.100.enforce {enforce}"));
    }

    let mut arrived = Vec::new();
    let mut expect_traffic = || {
        let next = flood.sent() + 20;
        arrived.extend(receiver.numbers_before(next).into_iter().chain([next]));
    };
    a.cli("set lmp.te_link.100.enforce true");
    expect_traffic();
    kill_control(&a);
    expect_traffic();
    let sent = flood.stop().unwrap();
    h1.wire().send(&frame::numbered(to, from, u32::MAX));
    arrived.extend(receiver.numbers_before(u32::MAX));
    arrived.sort_unstable();
    assert_eq!(arrived, Vec::from_iter(0..sent));
}
