//! What others do to a port is put right, or said in the log, `show ports`, `doctor` and a metric.

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::{
    lan::{Lan, broadcast},
    transfer,
};
use crate::{metrics::Scrape, support::*};

pub fn link_downs(bridge: &Bridge, port: &str) -> f64 {
    Scrape::of(bridge).sum("trestle_port_link_downs_total", &[port])
}

#[track_caller]
fn warns(bridge: &Bridge, port: &str, words: &str) {
    wait_until(&format!("{port} has the warning {words:?}"), || {
        bridge.port_row(port)["warnings"]
            .to_string()
            .contains(words)
    });
    bridge.wait_for_log(words);
    assert!(bridge.cli("show ports").contains(words));
    let diagnosis = bridge.cli(&format!("doctor {port}"));
    let is_it = |line: &str| line.starts_with("WARN") && line.contains(words);
    assert!(diagnosis.lines().any(is_it), "{diagnosis}");
    assert!(Scrape::of(bridge).sum("trestle_port_warnings", &[port]) >= 1.0);
}

#[track_caller]
fn is_content(bridge: &Bridge, port: &str) {
    wait_for_eq("the warnings", "[]", || {
        bridge.port_row(port)["warnings"].to_string()
    });
    assert_eq!(
        Scrape::of(bridge).sum("trestle_port_warnings", &[port]),
        0.0
    );
}

#[test]
fn an_address_on_top_of_a_port_is_guarded_like_its_own() {
    let (mut bridge, _hosts) = Bridge::with_hosts::<2>();
    bridge.ip("link add link p2 name m0 up type macvlan");
    bridge.linux_bridge("", &["m0"]);
    bridge.ip("address add 192.0.2.1/24 dev br0");
    let said = bridge.start_fails("p1 p2");
    for words in ["bridge br0 is on top of p2", "192.0.2.1", "--force"] {
        assert!(said.contains(words), "{said}");
    }
    assert!(!bridge.try_cli("doctor p2").success);
    bridge.start("--no-stp --force p1 p2");
    warns(
        &bridge,
        "p2",
        "bridge br0, with the address 192.0.2.1, is on top",
    );
    is_content(&bridge, "p1");
}

#[test]
fn what_is_put_on_a_running_port_is_named_until_it_goes() {
    let (lan, container) = (Lan::<2>::start(), Node::new("container"));
    let bridge = &lan.bridge;
    for (change, words, undo) in [
        (
            "link add link p2 name m0 up type macvlan",
            "macvlan m0 is on top",
            "link delete m0",
        ),
        (
            "address add 192.0.2.1/24 dev p2",
            "address 192.0.2.1",
            "address flush dev p2",
        ),
        (
            "link add br0 type bridge\nlink set p2 master br0",
            "in bridge br0",
            "link delete br0",
        ),
    ] {
        bridge.ip(change);
        warns(bridge, "p2", words);
        assert_eq!(lan.reached_by(1, &broadcast(1, 1)), [2]);
        bridge.ip(undo);
        is_content(bridge, "p2");
    }
    let (mac, elsewhere) = (station(9), container.namespace.name());
    bridge.ip(&format!(
        "link add link p2 name m1 netns {elsewhere} address {mac} type macvlan"
    ));
    container.ip("link set m1 up");
    warns(
        bridge,
        "p2",
        &format!("another namespace, listens to {mac}"),
    );
}

#[test]
fn a_macvlan_is_refused_unless_it_passes_all_frames_through() {
    let (mut bridge, [h1, h2]) = Bridge::with_hosts();
    bridge.ip("link add link p2 name m0 type macvlan mode bridge");
    let said = bridge.start_fails("p1 m0");
    assert!(
        said.contains("m0 is a macvlan") && said.contains("passthru"),
        "{said}"
    );
    bridge.start("--no-stp --force p1 m0");
    warns(&bridge, "m0", "it is a macvlan");
    bridge.stop();

    bridge.ip("link delete m0\nlink add link p2 name m0 type macvlan mode passthru");
    bridge.start("--no-stp p1 m0");
    h1.ping(&h2);
    is_content(&bridge, "m0");
}

#[test]
fn offloads_that_come_back_on_the_private_pair_go_off_again() {
    let lan = Lan::<2>::start_with("--no-stp --datapath auto", |_, _| {});
    let [h1, h2] = &lan.hosts;
    lan.bridge.cli("set port.p2.learning false");
    lan.bridge.run("ethtool -K trestle-x0 tx on tso on");
    lan.bridge.wait_for_log("it is off again");
    transfer::tcp(h1, h2, h2.ipv4, 1);
}

#[test]
fn a_question_that_the_kernel_cannot_answer_bounces_no_port() {
    let lan = Lan::<2>::start_with("--no-stp --datapath auto", |_, _| {});
    let bridge = &lan.bridge;
    let set_limit = |limit| prlimit(Pid::from_raw(bridge.id() as i32), Resource::Nofile, limit);
    // Enough for poll(2), but for no new descriptor.
    let before = set_limit(Rlimit {
        current: Some(8),
        ..getrlimit(Resource::Nofile)
    });
    bridge.wait_for_log("port p2: cannot ask the kernel");
    assert_eq!(lan.reached_by(1, &broadcast(1, 1)), [2]);
    set_limit(before.unwrap()).unwrap();
    is_content(bridge, "p2");
    assert_eq!(link_downs(bridge, "p2"), 0.0);
    assert!(!bridge.log().contains("out of service"));
}
